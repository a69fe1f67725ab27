package budgets

import (
	"hash/maphash"
	"iter"
)

// tag is a short hash of a key, whose low bits name its counter's shard. A few keys
// of a large table share one.
type tag uint32

// The seed is secret, so that a guest cannot choose keys that collide.
var keySeed = maphash.MakeSeed()

func tagOf(key []byte) tag { return tag(maphash.Bytes(keySeed, key)) }

func (t tag) shard() uint8 { return uint8(t % shardCount) }

// in is the tag of a key that lives in a given shard.
func (t tag) in(shard uint8) tag { return t - t%shardCount + tag(shard) }

// index finds the slots that have a tag, by linear probing. It takes a third of the
// memory of a map, and gives that back as keys go.
type index struct {
	entries []entry
	size    int
}

// entry is zero when it is free.
type entry struct {
	tag       tag
	afterSlot uint32
}

func (x *index) first(tag tag) int { return int(uint64(tag) * uint64(len(x.entries)) >> 32) }

func (x *index) next(i int) int {
	if i++; i == len(x.entries) {
		return 0
	}
	return i
}

func (x *index) slots(tag tag) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for i := x.first(tag); x.size > 0 && x.entries[i].afterSlot != 0; i = x.next(i) {
			if e := x.entries[i]; e.tag == tag && !yield(e.afterSlot-1) {
				return
			}
		}
	}
}

// search is the place of an entry, or of the first free one, from where a tag belongs.
func (x *index) search(tag tag, want entry) int {
	i := x.first(tag)
	for x.entries[i] != want {
		i = x.next(i)
	}
	return i
}

func (x *index) put(e entry) { x.entries[x.search(e.tag, entry{})] = e }

func (x *index) add(tag tag, slot uint32) {
	if x.size++; 5*x.size > 4*len(x.entries) {
		x.resize()
	}
	x.put(entry{tag, slot + 1})
}

func (x *index) move(tag tag, from, to uint32) {
	x.entries[x.search(tag, entry{tag, from + 1})].afterSlot = to + 1
}

// remove places anew the entries that may have been pushed past the one that goes.
func (x *index) remove(tag tag, slot uint32) {
	i := x.search(tag, entry{tag, slot + 1})
	x.entries[i] = entry{}
	for i = x.next(i); x.entries[i].afterSlot != 0; i = x.next(i) {
		moved := x.entries[i]
		x.entries[i] = entry{}
		x.put(moved)
	}
	if x.size--; 8*(x.size+4) < len(x.entries) {
		x.resize()
	}
}

// resize leaves the index three fifths full.
func (x *index) resize() {
	old := x.entries
	x.entries = make([]entry, x.size*5/3+4)
	for _, e := range old {
		if e.afterSlot != 0 {
			x.put(e)
		}
	}
}
