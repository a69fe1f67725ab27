package budgets

import (
	"flag"
	"math/big"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// The seed is fixed so that a failure repeats. -rapid.seed picks another.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}

// history is the brute-force model: every admitted charge, kept for ever.
type history struct {
	window  window
	rate    int64
	charges []mark
}

// use is the exact level at now, in a sliding window made longer by slack.
func (h *history) use(now, slack int64) (level int64, known map[uint64]bool) {
	if h.window.Kind == GCRA {
		return h.bucket(now), nil
	}
	known = map[uint64]bool{}
	for i := len(h.charges) - 1; i >= 0; i-- {
		if c := h.charges[i]; h.counts(c.at, now, slack) && !known[c.value] {
			level += c.amount
			known[c.value] = c.value != 0
		}
	}
	return level, known
}

func (h *history) counts(at, now, slack int64) bool {
	switch h.window.Kind {
	case Sliding:
		return now < at+h.window.Nanos+slack
	case Fixed:
		var start int64
		for _, c := range h.charges {
			if c.at >= start+h.window.Nanos {
				start = c.at
			}
		}
		return at >= start && now < start+h.window.Nanos
	case Calendar:
		return h.periodName(at) == h.periodName(now)
	default:
		return true
	}
}

func (h *history) periodName(at int64) [2]int {
	t := time.Unix(0, at).In(h.window.zone)
	switch h.window.Period {
	case Hour:
		return [2]int{int(t.Unix()) - 60*t.Minute() - t.Second()}
	case Day:
		return [2]int{t.Year(), t.YearDay()}
	case Week:
		year, week := t.ISOWeek()
		return [2]int{year, week}
	default:
		return [2]int{t.Year(), int(t.Month())}
	}
}

// bucket drains in exact fractions, and rounds up only at the end.
func (h *history) bucket(now int64) int64 {
	level, last := new(big.Rat), int64(0)
	for _, c := range append(h.charges[:len(h.charges):len(h.charges)], mark{at: now}) {
		gone := big.NewRat(c.at-last, h.window.Nanos)
		if level.Sub(level, gone.Mul(gone, big.NewRat(h.rate, 1))); level.Sign() < 0 {
			level.SetInt64(0)
		}
		level.Add(level, big.NewRat(c.amount, 1))
		last = c.at
	}
	whole, rest := new(big.Int).QuoRem(level.Num(), level.Denom(), new(big.Int))
	return whole.Int64() + int64(rest.Sign())
}

func drawWindow(t *rapid.T, kind WindowKind) (w Window, span int64) {
	w, span = Window{Kind: kind}, hour
	switch kind {
	case Calendar:
		w.Period = rapid.SampledFrom([]Period{Hour, Day, Week, Month}).Draw(t, "period")
		w.Zone = rapid.SampledFrom([]string{"", "Asia/Kathmandu", "America/New_York", "America/Santiago", "America/Havana"}).Draw(t, "zone")
		span = hour * map[Period]int64{Hour: 1, Day: 24, Week: 168, Month: 720}[w.Period]
	case Lifetime:
	default:
		w.Nanos = rapid.SampledFrom([]int64{int64(time.Millisecond), 7 * second, minute, 168 * hour}).Draw(t, "window")
		span = w.Nanos
	}
	return w, span
}

func TestMetersAgainstBruteForce(t *testing.T) {
	for _, measure := range []Measure{Sum, Distinct} {
		for _, kind := range []WindowKind{Sliding, Fixed, GCRA, Calendar, Lifetime} {
			if measure == Distinct && kind == GCRA {
				continue
			}
			t.Run(string(measure)+"/"+string(kind), rapid.MakeCheck(func(t *rapid.T) { checkMeter(t, measure, kind) }))
		}
	}
}

func checkMeter(t *rapid.T, measure Measure, kind WindowKind) {
	w, span := drawWindow(t, kind)
	f := newFixture(t, Spec{Rule: "r", Measure: measure, Per: []string{"vm", "k"}, Window: w})
	unit := rapid.SampledFrom([]int64{1, 1e6, 1e15}).Draw(t, "unit")
	capacity := unit * rapid.Int64Range(1, 150).Draw(t, "capacity")
	model := &history{window: f.table.window, rate: capacity}
	var slack int64
	switch {
	case kind == GCRA:
		model.rate = unit * rapid.Int64Range(1, 50).Draw(t, "rate")
	case kind == Sliding && measure != Distinct:
		slack = w.Nanos / 60
	}
	now := epoch + rapid.Int64Range(0, 365*24).Draw(t, "start")*hour
	pace := span / rapid.SampledFrom([]int64{2, 20, 400}).Draw(t, "pace")

	for range rapid.IntRange(1, 200).Draw(t, "events") {
		now += rapid.Int64Range(0, pace).Draw(t, "gap")
		c := f.claim("vm-1", "k", model.rate, unit*rapid.Int64Range(1, 3).Draw(t, "amount"))
		if c.Burst = capacity; measure == Distinct {
			c.Value = rapid.Uint64Range(1, 120).Draw(t, "value")
			c.Amount = unit * int64(1+c.Value%3)
		}
		fits := func(at, slack int64) bool {
			level, known := model.use(at, slack)
			return known[c.Value] || level+c.Amount <= capacity
		}
		switch rapid.IntRange(0, 60).Draw(t, "upset") {
		case 30:
			f.store.Sweep(now)
		case 31:
			// A restart rounds a GCRA level by up to a nanosecond of refill.
			if kind != GCRA {
				f.restart()
				c.Table = f.table
			}
		}

		admitted, fitsAt := f.try("vm-1", c, now)
		switch {
		case admitted && !fits(now, 0):
			t.Fatalf("admitted over the cap at %d", now)
		case admitted:
		case fits(now, slack):
			t.Fatalf("refused with room at %d", now)
		case fitsAt == Never:
			if c.Amount <= capacity && kind != Lifetime {
				t.Fatalf("no wait advised at %d though waiting helps", now)
			}
		case fits(fitsAt-1, slack):
			t.Fatalf("told to wait until %d, but there is room before", fitsAt)
		case rapid.Bool().Draw(t, "retry"):
			if admitted, _ = f.try("vm-1", c, fitsAt); !admitted || !fits(fitsAt, 0) {
				t.Fatalf("the retry at %d: admitted %t, room %t", fitsAt, admitted, fits(fitsAt, 0))
			}
			now = fitsAt
		}
		if admitted {
			model.charges = append(model.charges, mark{now, c.Amount, c.Value})
		}
	}
}

func TestDaysWhoseMidnightIsOdd(t *testing.T) {
	for _, c := range []struct{ zone, at, end string }{
		{"America/Santiago", "2026-09-05T23:30:00-04:00", "2026-09-06T01:00:00-03:00"}, // no 00:00
		{"America/Havana", "2026-10-31T12:00:00-04:00", "2026-11-01T00:00:00-04:00"},   // 00:00 twice
		{"Pacific/Apia", "2011-12-29T12:00:00-10:00", "2011-12-31T00:00:00+14:00"},     // no such day
	} {
		w, err := newWindow(Window{Kind: Calendar, Period: Day, Zone: c.zone})
		if err != nil {
			t.Fatal(err)
		}
		at, _ := time.Parse(time.RFC3339, c.at)
		if got := time.Unix(0, w.endOfPeriod(at.UnixNano())).In(w.zone).Format(time.RFC3339); got != c.end {
			t.Errorf("%s: the day of %s ends at %s, want %s", c.zone, c.at, got, c.end)
		}
	}
}
