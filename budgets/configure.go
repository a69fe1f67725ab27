package budgets

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Configure returns a table for each spec, and retires the rest. A spec takes
// over the table with its rule, name, measure and key, whatever else changed. A
// retired table keeps its counters until they expire, so taking a rule out and
// putting it back is no way to a fresh allowance.
//
// Before any event can use the tables, save gets the records that describe them.
func (s *Store) Configure(specs []Spec, save func([]Record)) ([]*Table, error) {
	return s.ConfigureAt(0, specs, save)
}

// ConfigureAt is [Store.Configure] at a given time, and not at the latest that the
// store has seen. A changed window takes over the use as it stands then.
func (s *Store) ConfigureAt(now int64, specs []Spec, save func([]Record)) ([]*Table, error) {
	windows := make([]window, len(specs))
	for i, spec := range specs {
		var err error
		if windows[i], err = newWindow(spec.Window); err != nil {
			return nil, fmt.Errorf("rule %s: %w", spec.Rule, err)
		}
	}
	if len(*s.tables.Load()) == 0 {
		now = 0 // nothing is carried over, so the store's time starts with its first event
	}
	l := s.lock(allShards, max(now, s.latest))
	defer l.unlock()

	var all []*Table
	var records []Record
	for _, t := range *s.tables.Load() {
		if !t.active && t.size.Load() == 0 && t.allSaved() {
			records = append(records, t.record(false))
		} else {
			all = append(all, t)
		}
	}
	tables := inherit(specs, all)
	for _, t := range all {
		t.active = false
	}
	for i, spec := range specs {
		if tables[i] == nil {
			s.lastID++
			tables[i] = newTable(s.lastID, spec, windows[i])
			all = append(all, tables[i])
		}
		tables[i].active = true
		records = tables[i].carryOver(spec, windows[i], l.now, records)
	}
	for _, t := range all {
		records = append(records, t.record(true))
	}
	s.tables.Store(&all)
	save(records)
	return tables, nil
}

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
		for c := range t.parts[i].counters.all() {
			before := c.meter
			c.meter = t.carried(c, &old, now)
			stale := w.Kind == GCRA && (old.Window != w.Window || rateOf(before, 0) != rateOf(c.meter, 0))
			if from := t.correctableFrom(before, c.meter, &old, remembered, now); t.measure.Held() && from > c.read().since {
				c.write().since, stale = from, true
			}
			t.changed(c)
			t.reschedule(c, 0)
			if stale && c.state&saved != 0 {
				records = append(records, t.counterRecord(c, c.owner.Guest))
			}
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

// carried is a meter for the table's window, with the use that the counter has now
// under the old one.
func (t *Table) carried(c *counter, old *window, now int64) meter {
	w, level := &t.window, c.meter.level(old, now)
	g, drains := c.meter.(*gcra)
	if drains {
		*g = g.drained(old, now)
	}
	if w.Kind == GCRA && t.measure != Distinct {
		// Until a claim brings the new rate, the old one goes on, in the new window's terms.
		// No rate is below one, unless it is none at all.
		oldRate := rateOf(c.meter, c.max)
		rate, _ := mulAddDiv(oldRate, w.Nanos, 0, old.roughLength())
		rate = max(rate, min(oldRate, 1))
		next := &gcra{at: now, used: level, rate: cmp.Or(t.spec.Rate, rate)}
		if drains {
			next.rem, _ = mulAddDiv(g.rem, w.Nanos, 0, old.Nanos)
		}
		return next
	}
	if level == 0 {
		return newMeter(t.measure, w, 0, nil)
	}
	return newMeter(t.measure, w, 0, c.meter.marks(old))
}

// inherit gives each spec the table that it takes over, or nil. There is a choice
// only among a rule's unnamed limits that differ in nothing but their windows.
// Then tables in force go before retired ones, an unchanged window goes before a
// changed one, and the longest window gets the table that remembers most.
func inherit(specs []Spec, tables []*Table) []*Table {
	free := map[string][]*Table{}
	for _, t := range slices.SortedStableFunc(slices.Values(tables), func(a, b *Table) int { return longestFirst(a.spec, b.spec) }) {
		free[t.spec.family()] = append(free[t.spec.family()], t)
	}
	order := make([]int, len(specs))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return longestFirst(specs[a], specs[b]) })

	heirs := make([]*Table, len(specs))
	for _, pass := range []struct{ active, anyWindow bool }{{true, false}, {true, true}, {false, false}, {false, true}} {
		for _, i := range order {
			name := specs[i].family()
			at := slices.IndexFunc(free[name], func(t *Table) bool {
				return t.active == pass.active && (pass.anyWindow || t.spec.Window == specs[i].Window)
			})
			if heirs[i] == nil && at >= 0 {
				heirs[i] = free[name][at]
				free[name] = slices.Delete(free[name], at, at+1)
			}
		}
	}
	return heirs
}

func longestFirst(a, b Spec) int { return cmp.Compare(b.Window.roughLength(), a.Window.roughLength()) }

func (w Window) roughLength() int64 {
	switch w.Kind {
	case Lifetime:
		return Never
	case Calendar:
		return int64(time.Hour) * map[Period]int64{Hour: 1, Day: 24, Week: 7 * 24, Month: 31 * 24}[w.Period]
	default:
		return w.Nanos
	}
}
