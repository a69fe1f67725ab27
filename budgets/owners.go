package budgets

import (
	"container/heap"
	"unique"
)

// owner is one VM's share of a table. It is guarded by the lock of the VM's home shard.
//
// A counter's due time is its expiry when it was last looked at. Charges only
// put an expiry off, so they need not touch the queue: the first counter is
// checked when room is wanted, and moved back if it has been used since.
type owner struct {
	guest       unique.Handle[Guest]
	byDue       queue[turn]
	due         int64 // that of the first counter
	place       int   // in its part's queue
	hasOverflow bool
	home        uint8
}

func (o *owner) when() turn        { return turn{due: o.due} }
func (o *owner) movedTo(place int) { o.place = place }

// firstShard is that of the counter which is due first.
func (o *owner) firstShard() uint8 { return o.byDue[0].tag.shard() }

func (o *owner) keys() int64 {
	if o.hasOverflow {
		return int64(len(o.byDue)) - 1
	}
	return int64(len(o.byDue))
}

// keep gives a new counter, which the table has already counted, to its guest. The
// caller holds the counter's shard and home, the guest's.
func (t *Table) keep(c counter, guest Guest, home uint8, due int64) {
	p := &t.parts[home]
	p.made++
	o := p.owners[guest.id()]
	if o == nil {
		if p.owners == nil {
			p.owners = map[vmID]*owner{}
		}
		// The handle has copies of the event's strings, which may be parts of its whole text.
		o = &owner{guest: unique.Make(guest), due: due, home: home}
		p.owners[o.guest.Value().id()] = o
		heap.Push(&p.byDue, o)
	}
	heap.Push(&o.byDue, turn{due, p.made, c.part.tagOf(c.key())})
	c.part.guests[c.slot], o.hasOverflow = o.guest, o.hasOverflow || c.isOverflow()
	t.reorder(o)
}

// findOwners gives every counter to its guest anew.
func (s *Store) findOwners(t *Table) {
	for i := range t.parts {
		t.parts[i].owners, t.parts[i].byDue = nil, nil
		t.parts[i].nextDue.Store(Never)
	}
	for i := range t.parts {
		for c := range t.parts[i].all {
			t.keep(c, c.guest(), s.homeOf(c.guest().id()), c.expiry(&t.window, 0))
		}
	}
	t.unowned = false
}

// makeDue has all of an owner's counters looked at again, oldest first.
func (t *Table) makeDue(o *owner) {
	for i := range o.byDue {
		o.byDue[i].due = 0
	}
	heap.Init(&o.byDue)
	t.reorder(o)
}

// first is the owner's counter that is due first, whose shard the caller holds. Where
// counters share a tag, their turns all stand for whichever expires soonest.
func (t *Table) first(o *owner, now int64) (first counter, expiry int64) {
	p, expiry := &t.parts[o.firstShard()], Never
	for slot := range p.index.slots(o.byDue[0].tag) {
		if c := p.counter(slot); p.guests[slot] == o.guest && c.expiry(&t.window, now) < expiry {
			first, expiry = c, c.expiry(&t.window, now)
		}
	}
	return first, expiry
}

// drop removes the counter that [Table.first] gave.
func (t *Table) drop(o *owner, c counter) {
	if c.state&saved != 0 {
		c.part.deleted, c.part.dirty = append(c.part.deleted, string(c.key())), true
	}
	o.hasOverflow = o.hasOverflow && !c.isOverflow()
	t.discard(c)
	heap.Pop(&o.byDue)
	t.reorder(o)
}

// reorder follows a change in an owner's queue up to its part's.
func (t *Table) reorder(o *owner) {
	p := &t.parts[o.home]
	if len(o.byDue) == 0 {
		delete(p.owners, o.guest.Value().id())
		heap.Remove(&p.byDue, o.place)
	} else if due := o.byDue[0].due; due != o.due {
		o.due = due
		heap.Fix(&p.byDue, o.place)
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
	switch c, expiry := t.first(o, now); {
	case expiry <= horizon:
		t.drop(o, c)
		t.expired.Add(1)
	case expiry != o.due:
		o.byDue[0].due = expiry
		heap.Fix(&o.byDue, 0)
		t.reorder(o)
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
