package budgets

import (
	"fmt"
	"math"
	"time"
)

// Never is the time of something that waiting cannot bring about.
const Never int64 = math.MaxInt64

// ceiling is where amounts saturate. Two of them still add up inside an int64.
const ceiling = math.MaxInt64 / 2

func plus(a, b int64) int64 { return min(min(a, ceiling)+min(b, ceiling), ceiling) }

// meter is the settled use of one key. The now of successive calls never runs
// backwards, which lets a meter forget what has left the window.
type meter interface {
	level(w *window, now int64) int64
	// add charges amount as of the time at, which is not after now. A negative
	// amount corrects an earlier charge made as of the same time.
	add(w *window, at, now, amount int64)
	// fallsTo is the first time from now on when the level is at most target.
	fallsTo(w *window, now, target int64) int64
	// emptyAt is when the level reaches zero. It takes constant time.
	emptyAt(w *window) int64
	// marks is a history that brings a new meter to this one's state. It is the
	// same for every kind of window, so it serves to save a counter, to copy it
	// and to carry it over when a reload changes the window.
	marks(w *window) []mark
}

// mark is an amount charged at a time. For a distinct value it has its hash.
type mark struct {
	at, amount int64
	value      uint64
}

// window is a [Window] ready for use.
type window struct {
	Window
	zone *time.Location
}

func newWindow(w Window) (window, error) {
	zone, err := time.LoadLocation(w.Zone)
	if err != nil {
		return window{}, err
	}
	switch w.Kind {
	case Sliding, Fixed, GCRA:
		if d := time.Duration(w.Nanos); d < MinWindow || d > MaxWindow {
			return window{}, fmt.Errorf("a window of %s is out of range", d)
		}
	case Calendar, Lifetime:
	default:
		return window{}, fmt.Errorf("unknown kind of window %q", w.Kind)
	}
	return window{w, zone}, nil
}

// newMeter returns a meter that belongs to no counter.
func newMeter(measure Measure, w *window, rate int64, history []mark) meter {
	alone := newRows(measure, w)
	alone.add(cell{})
	_, m := alone.at(0)
	replay(m, w, rate, history)
	return m
}

// replay gives an empty meter its history. Only GCRA uses the rate.
func replay(m meter, w *window, rate int64, history []mark) {
	if g, ok := m.(*gcra); ok {
		g.rate = rate
	}
	if p, ok := m.(*progress); ok {
		p.restore(history)
		return
	}
	d, isSet := m.(*distinct)
	for _, h := range history {
		if isSet {
			d.admit(w, h.at, h.value, h.amount)
		} else {
			m.add(w, h.at, h.at, h.amount)
		}
	}
}

// rateOf is the refill rate of a GCRA meter, and otherwise for any other.
func rateOf(m meter, otherwise int64) int64 {
	if g, ok := m.(*gcra); ok {
		return g.rate
	}
	return otherwise
}
