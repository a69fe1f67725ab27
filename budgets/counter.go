package budgets

import (
	"bytes"
	"container/list"
	"time"
)

// counter is the state of one key, gathered from its part's [slab]. It
// is good while the part's shard is locked and no counter is added or removed.
type counter struct {
	*cell
	meter meter
	extra *extra // nil for most counters, to keep them small
	part  *part
	slot  uint32
}

func (p *part) counter(slot uint32) counter {
	c := counter{part: p, slot: slot}
	if c.cell, c.meter = p.rows.at(slot); c.state&extended != 0 {
		c.extra = p.extras[slot]
	}
	return c
}

func (p *part) find(key []byte, tag tag) (_ counter, found bool) {
	for slot := range p.index.slots(tag) {
		if c := p.counter(slot); bytes.Equal(c.key(), key) {
			return c, true
		}
	}
	return counter{}, false
}

// all yields the counters. None may be added or removed meanwhile.
func (p *part) all(yield func(counter) bool) {
	for slot := range p.size() {
		if !yield(p.counter(slot)) {
			return
		}
	}
}

// newCounter adds a counter to a part. It has no owner until [Table.keep].
func (t *Table) newCounter(p *part, key []byte, tag tag, rate int64, history []mark) counter {
	if p.rows == nil {
		p.rows = newRows(t.measure, &t.window)
	}
	c := p.counter(p.add(key, tag))
	replay(c.meter, &t.window, rate, history)
	return c
}

// pin names a counter from one transaction to a later one.
type pin struct {
	key string
	tag tag
	max int64
	// extra, if not nil, tells the counter from a later one with the same key.
	extra *extra
}

func (p *pin) isOverflow() bool { return p.key[0] == overflowKey }

// values are nil for an overflow counter.
func (p *pin) values() []string {
	if p.isOverflow() {
		return nil
	}
	return splitKey(p.key)[1:]
}

func (c *counter) pin() pin {
	return pin{key: string(c.key()), tag: c.part.tagOf(c.key()), max: c.max}
}

func (c *counter) pinWithExtra() pin {
	p := c.pin()
	p.extra = c.write()
	return p
}

// pinned finds the counter again. One that has gone is made anew, outside the table.
func (t *Table) pinned(p *pin) counter {
	key := []byte(p.key)
	c, found := t.parts[p.tag.shard()].find(key, p.tag)
	if !found || p.extra != nil && p.extra != c.extra {
		c = t.newCounter(new(part), key, 0, 0, nil)
		c.max, c.state, c.extra = p.max, dropped, p.extra
	}
	return c
}

type counterState uint8

const (
	tripped  counterState = 1 << iota // the last event to add anything did not fit
	dirty                             // changed since the last checkpoint
	saved                             // has a record, which must be deleted with it
	dropped                           // no longer in its table
	extended                          // has an extra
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
		c.state |= extended
		c.part.setExtra(c.slot, c.extra)
	}
	return c.extra
}

func (c *counter) key() []byte { return c.part.keyOf(c.cell) }

func (c *counter) guest() Guest { return c.part.guests[c.slot].Value() }

func (c *counter) changed() { c.state, c.part.dirty = c.state|dirty, true }

func (c *counter) isOverflow() bool { return c.key()[0] == overflowKey }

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
