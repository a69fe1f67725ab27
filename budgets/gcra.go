package budgets

import "math/bits"

// gcra is a bucket that drains at rate units a window. The textbook form keeps
// only a theoretical arrival time, which has no meaning once the rate changes
// and rounds when the rate does not divide the window. Keeping the level, with
// the remainder of the division, is exact under both.
type gcra struct {
	at   int64
	used int64 // the level at that time, rounded up
	rem  int64 // how much of the next unit has drained, out of the window's length
	rate int64
}

// mulAddDiv is (a*b + c) / d and its remainder, saturating at the ceiling.
func mulAddDiv(a, b, c, d int64) (quo, rem int64) {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	lo, carry := bits.Add64(lo, uint64(c), 0)
	if hi += carry; hi >= uint64(d) {
		return ceiling, 0
	}
	q, r := bits.Div64(hi, lo, uint64(d))
	return int64(min(q, ceiling)), int64(r)
}

// drained is the meter as it stands at a later time.
func (g gcra) drained(w *window, now int64) gcra {
	if now <= g.at {
		return g
	}
	gone, rem := mulAddDiv(now-g.at, g.rate, g.rem, w.Nanos)
	if gone >= g.used {
		return gcra{at: now, rate: g.rate}
	}
	return gcra{at: now, used: g.used - gone, rem: rem, rate: g.rate}
}

func (g *gcra) setRate(w *window, now, rate int64) {
	if rate != g.rate {
		*g = g.drained(w, now)
		g.rate = rate
	}
}

func (g *gcra) level(w *window, now int64) int64 { return g.drained(w, now).used }

// add takes a charge from before the latest one as made with the latest one,
// which errs toward refusing.
func (g *gcra) add(w *window, at, now, amount int64) {
	if amount < 0 {
		// Whatever may have drained since cannot be given back as well.
		gone, _ := mulAddDiv(max(now-at, 0), g.rate, w.Nanos-1, w.Nanos)
		at, amount = now, min(amount+gone, 0)
	}
	if amount == 0 {
		return
	}
	*g = g.drained(w, at)
	if g.used = plus(g.used, amount); g.used <= 0 {
		g.used, g.rem = 0, 0
	}
}

func (g *gcra) fallsTo(w *window, now, target int64) int64 {
	if g.used <= target {
		return now
	}
	if g.rate == 0 {
		return Never
	}
	// The wait is ((used-target)*window - rem) / rate, rounded up.
	wait, _ := mulAddDiv(g.used-target-1, w.Nanos, w.Nanos-g.rem+g.rate-1, g.rate)
	if wait >= ceiling || wait > Never-g.at {
		return Never
	}
	return max(g.at+wait, now)
}

func (g *gcra) emptyAt(w *window) int64 { return g.fallsTo(w, 0, 0) }

// marks dates the level back by the time that the remainder took to drain.
func (g *gcra) marks(*window) []mark {
	return []mark{{at: max(g.at-g.rem/max(g.rate, 1), 0), amount: g.used}}
}
