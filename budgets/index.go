package budgets

import (
	"hash/maphash"
	"iter"
)

// index finds a counter by its key, by linear probing. It takes half the memory of
// a map, gives that back as keys go, and lets one hash serve for shard and slot.
type index struct {
	// tags has the low half of each counter's hash, and zero for a free slot.
	tags     []uint32
	counters []*counter
	size     int
}

// The seed is secret, so that a guest cannot choose keys that collide.
var keySeed = maphash.MakeSeed()

func hashOf(key []byte) uint64 { return maphash.Bytes(keySeed, key) }

func tagOf(hash uint64) uint32 { return uint32(hash) | 1 }

func (c *counter) tag() uint32 { return tagOf(maphash.String(keySeed, c.key)) }

func (x *index) first(tag uint32) int { return int(uint64(tag) * uint64(len(x.tags)) >> 32) }

func (x *index) next(slot int) int {
	if slot++; slot == len(x.tags) {
		return 0
	}
	return slot
}

// find returns the key's counter, or nil.
func (x *index) find(key []byte, hash uint64) *counter {
	if x.size == 0 {
		return nil
	}
	tag := tagOf(hash)
	for slot := x.first(tag); x.tags[slot] != 0; slot = x.next(slot) {
		if x.tags[slot] == tag && x.counters[slot].key == string(key) {
			return x.counters[slot]
		}
	}
	return nil
}

func (x *index) add(c *counter) {
	if x.size++; 5*x.size > 4*len(x.tags) {
		x.resize()
	}
	x.put(c.tag(), c)
}

func (x *index) put(tag uint32, c *counter) {
	slot := x.first(tag)
	for x.tags[slot] != 0 {
		slot = x.next(slot)
	}
	x.tags[slot], x.counters[slot] = tag, c
}

// resize leaves the index three fifths full.
func (x *index) resize() {
	old, slots := *x, x.size*5/3+4
	x.tags, x.counters = make([]uint32, slots), make([]*counter, slots)
	for slot, tag := range old.tags {
		if tag != 0 {
			x.put(tag, old.counters[slot])
		}
	}
}

// remove takes out a counter that is in the index, and places anew those that
// may have been pushed past it.
func (x *index) remove(c *counter) {
	slot := x.first(c.tag())
	for x.counters[slot] != c {
		slot = x.next(slot)
	}
	x.tags[slot], x.counters[slot] = 0, nil
	for slot = x.next(slot); x.tags[slot] != 0; slot = x.next(slot) {
		tag, moved := x.tags[slot], x.counters[slot]
		x.tags[slot], x.counters[slot] = 0, nil
		x.put(tag, moved)
	}
	if x.size--; 8*(x.size+4) < len(x.tags) {
		x.resize()
	}
}

// all yields the counters. None may be added or removed meanwhile.
func (x *index) all() iter.Seq[*counter] {
	return func(yield func(*counter) bool) {
		for _, c := range x.counters {
			if c != nil && !yield(c) {
				return
			}
		}
	}
}
