package budgets

import "cmp"

// carryOver applies a spec of the same family, and brings every counter to its
// window and rate. The records of counters that a restart could not bring there from
// their old ones are added, to be saved with the table's.
func (t *Table) carryOver(spec Spec, w window, now int64, records []Record) []Record {
	old, oldRate := t.window, t.spec.Rate
	t.configure(spec, w)
	if old.Window == w.Window && (spec.Rate == oldRate || spec.Rate == 0) {
		return records
	}
	remembered := old.remembersFrom(now)
	for i := range t.parts {
		p := &t.parts[i]
		carried := newRows(t.measure, &t.window)
		for c := range p.all {
			carried.add(*c.cell)
			before := c.meter
			c.cell, c.meter = carried.at(c.slot)
			t.carry(before, c.meter, c.max, &old, now)
			stale := w.Kind == GCRA && (old.Window != w.Window || rateOf(before, 0) != rateOf(c.meter, 0))
			if from := t.correctableFrom(before, c.meter, &old, remembered, now); t.measure.Held() && from > c.read().since {
				c.write().since, stale = from, true
			}
			if c.changed(); stale && c.state&saved != 0 {
				records = append(records, t.counterRecord(&c, c.guest()))
			}
		}
		p.rows = carried
		// Counters may now expire sooner than their turns come.
		for _, o := range p.owners {
			t.makeDue(o)
		}
	}
	return records
}

// correctableFrom is the time from which charges have gone whole from one meter to the
// next. To take back an earlier one would take from the others.
func (t *Table) correctableFrom(before, after meter, old *window, remembered, now int64) int64 {
	switch m := before.(type) {
	case *gcra:
		// A bucket that drains no slower never takes back what has drained.
		if same, _ := mulAddDiv(m.rate, t.window.Nanos, 0, old.Nanos); t.window.Kind == GCRA && rateOf(after, 0) >= same {
			return 0
		}
		return now
	case *period:
		if old.Kind == Fixed && now < m.end {
			return m.end - old.Nanos
		}
	}
	return remembered
}

// remembersFrom is the time from which every charge still counts in full, for any key.
func (w *window) remembersFrom(now int64) int64 {
	switch w.Kind {
	case Lifetime:
		return 0
	case Sliding:
		return now - w.Nanos + 1
	case Calendar:
		end, from, upTo := w.endOfPeriod(now), now-2*w.roughLength(), now
		for from < upTo {
			if middle := from + (upTo-from)/2; w.within(middle, end) {
				upTo = middle
			} else {
				from = middle + 1
			}
		}
		return from
	default:
		return now
	}
}

// carry gives an empty meter of the table's window the use that another has now under the old one.
func (t *Table) carry(from, to meter, capacity int64, old *window, now int64) {
	w, level := &t.window, from.level(old, now)
	g, drains := from.(*gcra)
	if drains {
		*g = g.drained(old, now)
	}
	if next, ok := to.(*gcra); ok {
		// Until a claim brings the new rate, the old one goes on, in the new window's terms.
		// No rate is below one, unless it is none at all.
		oldRate := rateOf(from, capacity)
		rate, _ := mulAddDiv(oldRate, w.Nanos, 0, old.roughLength())
		rate = max(rate, min(oldRate, 1))
		*next = gcra{at: now, used: level, rate: cmp.Or(t.spec.Rate, rate)}
		if drains {
			next.rem, _ = mulAddDiv(g.rem, w.Nanos, 0, old.Nanos)
		}
	} else if level != 0 {
		replay(to, w, 0, from.marks(old))
	}
}
