package budgets

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"
	"unique"
)

// Table holds the counters of one limit. Every counter belongs to the VM whose
// event made it, and each VM has a share, so a flood fills only its own.
type Table struct {
	id      uint64
	measure Measure
	// perVM says that the key includes the VM, so that a counter can live in
	// the same shard as its owner and an event needs only one lock.
	perVM bool

	// These change only under every shard's lock.
	spec   Spec
	window window
	share  int64
	total  atomic.Int64
	active bool // a rule in force uses the table

	parts [shardCount]part
	size  atomic.Int64

	expired, evicted, overflowed, refused atomic.Int64
}

// part is what one shard's lock guards of a table.
type part struct {
	counters index
	owners   map[vmID]*owner
	byDue    queue[*owner]
	// nextDue is the due time of the first of byDue. It is read without the lock.
	nextDue atomic.Int64
	made    uint32
	dirty   bool
	// locked holds the counters that may be locked, so that they can be counted.
	locked  map[*counter]struct{}
	deleted []string // keys whose records the next checkpoint deletes
}

// owner is one VM's share of a table.
//
// A counter's due time is its expiry when it was last looked at. Charges only
// put an expiry off, so they need not touch the queue: the first counter is
// checked when room is wanted, and moved back if it has been used since.
type owner struct {
	place
	Guest
	byDue       queue[*counter]
	hasOverflow bool
	shard       uint8
}

func (o *owner) keys() int64 {
	if o.hasOverflow {
		return int64(len(o.byDue)) - 1
	}
	return int64(len(o.byDue))
}

func newTable(id uint64, spec Spec, w window) *Table {
	t := &Table{id: id, measure: spec.Measure, perVM: slices.Contains(spec.Per, "vm"), window: w}
	for i := range t.parts {
		t.parts[i].nextDue.Store(Never)
	}
	t.configure(spec, w)
	return t
}

// Measure is what the table counts.
func (t *Table) Measure() Measure { return t.measure }

// ID names the table across restarts.
func (t *Table) ID() uint64 { return t.id }

func (t *Table) configure(spec Spec, w window) {
	share := int64(cmp.Or(spec.MaxKeys, DefaultMaxKeys))
	total := cmp.Or(int64(spec.MaxTotalKeys), max(10*share, 10_000))
	// A VM that has filled its share leaves room for another's.
	t.spec, t.window, t.share = spec, w, min(share, max(total/2, 1))
	t.total.Store(total)
}

func (t *Table) changed(c *counter) {
	c.state |= dirty
	t.parts[c.shard].dirty = true
}

func (t *Table) noteLock(c *counter) {
	if p := &t.parts[c.shard]; c.read().lockedUntil > 0 {
		if p.locked == nil {
			p.locked = map[*counter]struct{}{}
		}
		p.locked[c] = struct{}{}
	}
}

// keep puts a new counter in the table, which has already counted it. The
// caller holds the counter's shard and home, the guest's.
func (t *Table) keep(c *counter, guest Guest, home uint8, due int64) {
	p := &t.parts[c.shard]
	p.counters.add(c)
	t.noteLock(c)

	p = &t.parts[home]
	o := p.owners[guest.id()]
	if o == nil {
		if p.owners == nil {
			p.owners = map[vmID]*owner{}
		}
		// The event's strings may be parts of its whole text.
		o = &owner{Guest: Guest{unique.Make(guest.Corp).Value(), unique.Make(guest.Profile).Value(), strings.Clone(guest.VM)}, shard: home}
		o.due = due
		p.owners[o.id()] = o
		p.byDue.add(o)
	}
	p.made++
	c.owner, c.due, c.order = o, due, p.made
	o.hasOverflow = o.hasOverflow || c.isOverflow()
	o.byDue.add(c)
	t.reorder(o)
}

// drop removes a counter. The caller holds its shard and its owner's.
func (t *Table) drop(c *counter) {
	p := &t.parts[c.shard]
	p.counters.remove(c)
	delete(p.locked, c)
	if c.state&saved != 0 {
		p.deleted, p.dirty = append(p.deleted, c.key), true
	}
	c.state |= dropped
	t.size.Add(-1)
	c.owner.hasOverflow = c.owner.hasOverflow && !c.isOverflow()
	c.owner.byDue.remove(c)
	t.reorder(c.owner)
}

func (t *Table) reschedule(c *counter, due int64) {
	c.owner.byDue.move(c, due)
	t.reorder(c.owner)
}

// reorder follows a change in an owner's queue up to its part's.
func (t *Table) reorder(o *owner) {
	p := &t.parts[o.shard]
	if len(o.byDue) == 0 {
		delete(p.owners, o.id())
		p.byDue.remove(o)
	} else if due := o.byDue[0].due; due != o.due {
		p.byDue.move(o, due)
	}
	if len(p.byDue) == 0 {
		p.nextDue.Store(Never)
	} else {
		p.nextDue.Store(p.byDue[0].due)
	}
}

// tidy looks at an owner's first counter, whose shard the caller holds. It drops
// the counter if it expired by horizon and moves it if its due time is stale.
// It returns false if neither was needed: then that counter is live, and is the
// one nearest to its expiry.
func (t *Table) tidy(o *owner, now, horizon int64) bool {
	c := o.byDue[0]
	switch expiry := c.expiry(&t.window, now); {
	case expiry <= horizon:
		t.drop(c)
		t.expired.Add(1)
	case expiry != c.due:
		t.reschedule(c, expiry)
	default:
		return false
	}
	return true
}

// soonest is the shard whose first counter is due first, and when.
func (t *Table) soonest() (shard uint8, due int64) {
	due = Never
	for i := range t.parts {
		if at := t.parts[i].nextDue.Load(); at < due {
			shard, due = uint8(i), at
		}
	}
	return shard, due
}
