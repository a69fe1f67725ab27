package budgets

import (
	"cmp"
	"slices"
	"sync/atomic"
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
	window window
	spec   Spec
	share  int64
	total  atomic.Int64
	active bool // a rule in force uses the table
	// unowned says that the owners are out of date, until [Store.Configure] finds them anew.
	unowned bool

	parts [shardCount]part
	size  atomic.Int64

	expired, evicted, overflowed, refused atomic.Int64
}

// part is what one shard's lock guards of a table: the counters in that shard, and
// the owners whose home it is.
type part struct {
	slab
	dirty   bool
	deleted []string // keys whose records the next checkpoint deletes

	owners map[vmID]*owner
	byDue  queue[*owner]
	// nextDue is the due time of the first of byDue. It is read without the lock.
	nextDue atomic.Int64
	made    uint32
}

func newTable(id uint64, spec Spec, w window) *Table {
	t := &Table{id: id, measure: spec.Measure, perVM: slices.Contains(spec.Per, "vm"), window: w}
	for i := range t.parts {
		t.parts[i].shard = uint8(i)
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

// locate is the tag of a key whose VM has this home.
func (t *Table) locate(key []byte, tag tag, home uint8) tag {
	if t.perVM || key[0] == overflowKey {
		return tag.in(home)
	}
	return tag
}

// discard takes a counter out of the table, with no regard for its record or its owner.
func (t *Table) discard(c counter) {
	c.part.remove(c.slot)
	t.size.Add(-1)
}
