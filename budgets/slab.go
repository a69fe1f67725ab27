package budgets

import (
	"encoding/binary"
	"math"
	"unique"
)

// slab stores counters side by side, with no gaps and no object for each. The index, the
// keys and most kinds of row hold no pointers, so the collector skips them.
//
// The last counter moves into the slot of one that is removed. So a slot, or a
// [counter], is good only until the slab next changes.
type slab struct {
	shard uint8
	index index
	rows  rows
	// keys has each key after its length. Of its bytes, garbage belong to no counter.
	keys    []byte
	garbage int
	extras  map[uint32]*extra // by slot
	// guests has the VM that made each counter.
	guests []unique.Handle[Guest]
}

// cell is what every counter has, whatever its meter.
type cell struct {
	max   int64 // the capacity that the last claim brought
	keyAt uint32
	state counterState
}

// hasRoom is false when a further key would be out of a cell's reach.
func (s *slab) hasRoom(key []byte) bool {
	return len(s.keys)+len(key) < math.MaxUint32-binary.MaxVarintLen64
}

// tagOf is the tag of a key that lives in this slab.
func (s *slab) tagOf(key []byte) tag { return tagOf(key).in(s.shard) }

func (s *slab) size() uint32 { return uint32(len(s.guests)) }

func (s *slab) cell(slot uint32) *cell {
	c, _ := s.rows.at(slot)
	return c
}

func (s *slab) keyOf(c *cell) []byte {
	stored := s.keys[c.keyAt:]
	size, n := binary.Uvarint(stored)
	return stored[n : n+int(size)]
}

// add stores a counter with an empty meter.
func (s *slab) add(key []byte, tag tag) (slot uint32) {
	slot = s.size()
	s.index.add(tag, slot)
	s.guests = append(roomFor(s.guests, 1), unique.Handle[Guest]{})
	s.rows.add(cell{keyAt: s.storeKey(key)})
	return slot
}

func (s *slab) storeKey(key []byte) (at uint32) {
	at = uint32(len(s.keys))
	s.keys = append(binary.AppendUvarint(roomFor(s.keys, len(key)+2), uint64(len(key))), key...)
	return at
}

func (s *slab) remove(slot uint32) {
	key, last := s.keyOf(s.cell(slot)), s.size()-1
	s.index.remove(s.tagOf(key), slot)
	delete(s.extras, slot)
	if slot != last {
		s.index.move(s.tagOf(s.keyOf(s.cell(last))), last, slot)
		if x := s.extras[last]; x != nil {
			s.extras[slot] = x
			delete(s.extras, last)
		}
	}
	s.guests = without(s.guests, slot)
	s.rows.remove(slot)
	if s.garbage += len(key) + 1; s.garbage > len(s.keys)/2 {
		s.dropGarbage()
	}
}

// dropGarbage also gives back the memory of extras, which a map would keep.
func (s *slab) dropGarbage() {
	old := *s
	s.keys, s.garbage, s.extras = make([]byte, 0, len(old.keys)-old.garbage), 0, nil
	for slot := range s.size() {
		c := s.cell(slot)
		c.keyAt = s.storeKey(old.keyOf(c))
	}
	for slot, x := range old.extras {
		s.setExtra(slot, x)
	}
}

func (s *slab) setExtra(slot uint32, x *extra) {
	if s.extras == nil {
		s.extras = map[uint32]*extra{}
	}
	s.extras[slot] = x
}

// roomFor grows a long slice by an eighth, where append would leave twice that unused.
func roomFor[T any](items []T, more int) []T {
	n := len(items)
	if n+more <= cap(items) {
		return items
	}
	return append(make([]T, 0, n+more+max(n/8, min(n, 512))), items...)
}

// without puts the last item in the place of another, and gives back memory that is mostly unused.
func without[T any, I uint32 | int](items []T, i I) []T {
	last := len(items) - 1
	items[i] = items[last]
	if clear(items[last:]); 4*(last+4) < cap(items) {
		return append(make([]T, 0, 2*last), items[:last]...)
	}
	return items[:last]
}
