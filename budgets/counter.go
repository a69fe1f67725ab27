package budgets

import (
	"container/list"
	"time"
)

// counter is the state of one key. Its place is guarded by the lock of its
// owner's shard, and the rest by the lock of its own.
type counter struct {
	place
	key   string
	owner *owner // nil until the transaction that made the counter keeps it
	meter meter
	max   int64  // the capacity that the last claim brought
	extra *extra // nil for most counters, to keep them small
	shard uint8
	state counterState
}

// blankCounter makes a counter in one piece with its meter, so that an event that
// has found the one has the other in the processor's cache.
func blankCounter(measure Measure, w *window, rate int64) *counter {
	switch {
	case measure == Distinct:
		c, m := withMeter[distinct]()
		c.meter = m
		return c
	case measure == Steps:
		c, m := withMeter[progress]()
		c.meter = m
		return c
	case w.Kind == Sliding:
		c, m := withMeter[struct {
			sliding
			room [1]bucket
		}]()
		c.meter, m.buckets = &m.sliding, m.room[:0]
		return c
	case w.Kind == GCRA:
		c, m := withMeter[gcra]()
		c.meter, m.rate = m, rate
		return c
	default:
		c, m := withMeter[period]()
		c.meter = m
		return c
	}
}

func withMeter[M any]() (*counter, *M) {
	both := new(struct {
		counter
		beside M
	})
	return &both.counter, &both.beside
}

func (t *Table) newCounter(key string, rate int64) *counter {
	c := blankCounter(t.measure, &t.window, rate)
	c.key = key
	return c
}

type counterState uint8

const (
	tripped counterState = 1 << iota // the last event to add anything did not fit
	dirty                            // changed since the last checkpoint
	saved                            // has a record, which must be deleted with it
	dropped                          // no longer in its table
)

type extra struct {
	lockedUntil int64
	held        int64
	holds       list.List // of *Hold, soonest to expire first
	// since is when the counter was made or reset, or how far back it remembered when
	// its window changed. It only grows. A charge made under an earlier since, as of a
	// time before this one, is not in the meter, so it cannot be corrected.
	since int64
	// granted raises the capacity until grantedUntil.
	granted, grantedUntil int64
}

// noExtra stands in for reading. Nothing writes to it.
var noExtra extra

func (c *counter) read() *extra {
	if c.extra == nil {
		return &noExtra
	}
	return c.extra
}

func (c *counter) write() *extra {
	if c.extra == nil {
		c.extra = new(extra)
	}
	return c.extra
}

func (c *counter) isOverflow() bool { return c.key[0] == overflowKey }

func (c *counter) hasHolds() bool { return c.read().holds.Len() > 0 }

func (c *counter) capacity(now int64) int64 {
	if x := c.read(); now < x.grantedUntil {
		return plus(c.max, x.granted)
	}
	return c.max
}

// expiry is when the counter will be no different from a new one. With holds
// that is not known, and the answer is a time to look again.
func (c *counter) expiry(w *window, now int64) int64 {
	// Short of Never, which is the due time of a part with no counters.
	at := min(max(c.meter.emptyAt(w), c.read().lockedUntil, c.read().grantedUntil), Never-1)
	if c.hasHolds() {
		return max(at, now+int64(time.Second))
	}
	return at
}
