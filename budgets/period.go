package budgets

import "time"

// period is a total that resets whole: a fixed window, a calendar period, or a
// lifetime, whose end is [Never].
type period struct {
	end  int64
	last int64 // the time of the latest charge
	used int64
}

func (p *period) level(_ *window, now int64) int64 {
	if now >= p.end {
		return 0
	}
	return p.used
}

// add opens a new period even for an amount of zero, which is how a hold starts
// a fixed window.
func (p *period) add(w *window, at, _, amount int64) {
	switch {
	case at >= p.end:
		*p = period{end: w.endOfPeriod(at)}
	case at < p.last && !w.within(at, p.end):
		return
	}
	p.last, p.used = max(p.last, at), max(plus(p.used, amount), 0)
}

func (p *period) fallsTo(w *window, now, target int64) int64 {
	if p.level(w, now) <= target {
		return now
	}
	return p.end
}

func (p *period) emptyAt(*window) int64 {
	if p.used == 0 {
		return 0
	}
	return p.end
}

func (p *period) marks(w *window) []mark {
	return append(p.opening(w), mark{at: p.last, amount: p.used})
}

// opening is the mark that starts a fixed window where this one started.
func (p *period) opening(w *window) []mark {
	if w.Kind != Fixed || p.end == 0 {
		return nil
	}
	return []mark{{at: p.end - w.Nanos}}
}

// within reports whether at, which is before end, lies in the period that ends then.
func (w *window) within(at, end int64) bool {
	if w.Kind == Fixed {
		return at >= end-w.Nanos
	}
	return w.endOfPeriod(at) == end
}

// endOfPeriod is the end of the period that a charge at this time opens.
func (w *window) endOfPeriod(at int64) int64 {
	switch w.Kind {
	case Fixed:
		return at + w.Nanos
	case Lifetime:
		return Never
	}
	t := time.Unix(0, at).In(w.zone)
	year, month, day := t.Date()
	switch w.Period {
	case Hour:
		return at - int64(t.Minute())*int64(time.Minute) - int64(t.Second())*int64(time.Second) - int64(t.Nanosecond()) + int64(time.Hour)
	case Week:
		day += 7 - (int(t.Weekday())+6)%7
	case Month:
		month, day = month+1, 1
	default:
		day++
	}
	return startOfDay(year, month, day, w.zone, t).UnixNano()
}

// startOfDay is the first moment after from that has the date. Where clocks
// change at midnight, 00:00 happens twice or not at all, so it is searched for.
func startOfDay(year int, month time.Month, day int, zone *time.Location, from time.Time) time.Time {
	const step = 15 * time.Minute
	midnight := time.Date(year, month, day, 0, 0, 0, 0, time.UTC).Unix()
	t := time.Date(year, month, day, 0, 0, 0, 0, zone).Add(-3 * time.Hour)
	for ; ; t = t.Add(step) {
		if _, offset := t.Zone(); t.Unix()+int64(offset) >= midnight && t.After(from) {
			return t
		}
	}
}
