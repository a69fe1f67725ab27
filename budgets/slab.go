package budgets

import (
	"bytes"
	"encoding/binary"
	"math"
	"unique"
)

// slab stores counters in columns, with no gaps and no object for each. Cells, keys,
// the index and most meters hold no pointers, so the collector skips them.
//
// The last counter moves into the slot of one that is removed. So a slot, or a
// [counter], is good only until the slab next changes.
type slab struct {
	index  index
	cells  []cell
	meters meters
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

func (s *slab) key(slot uint32) []byte {
	stored := s.keys[s.cells[slot].keyAt:]
	size, n := binary.Uvarint(stored)
	return stored[n : n+int(size)]
}

// slotOf finds a key.
func (s *slab) slotOf(key []byte, tag tag) (slot uint32, found bool) {
	for slot := range s.index.slots(tag) {
		if bytes.Equal(s.key(slot), key) {
			return slot, true
		}
	}
	return 0, false
}

// add stores a counter with an empty meter.
func (s *slab) add(key []byte, tag tag) (slot uint32) {
	slot = uint32(len(s.cells))
	s.index.add(tag, slot)
	s.cells = append(roomFor(s.cells, 1), cell{keyAt: s.storeKey(key)})
	s.guests = append(roomFor(s.guests, 1), unique.Handle[Guest]{})
	s.meters.add()
	return slot
}

func (s *slab) storeKey(key []byte) (at uint32) {
	at = uint32(len(s.keys))
	s.keys = append(binary.AppendUvarint(roomFor(s.keys, len(key)+2), uint64(len(key))), key...)
	return at
}

func (s *slab) remove(slot uint32, shard uint8) {
	key, last := s.key(slot), uint32(len(s.cells)-1)
	s.index.remove(tagOf(key).in(shard), slot)
	delete(s.extras, slot)
	if slot != last {
		s.index.move(tagOf(s.key(last)).in(shard), last, slot)
		if x := s.extras[last]; x != nil {
			s.extras[slot] = x
			delete(s.extras, last)
		}
	}
	s.cells, s.guests = without(s.cells, slot), without(s.guests, slot)
	s.meters.remove(slot)
	if s.garbage += len(key) + 1; s.garbage > len(s.keys)/2 {
		s.dropGarbage()
	}
}

// dropGarbage also gives back the memory of extras, which a map would keep.
func (s *slab) dropGarbage() {
	old := *s
	s.keys, s.garbage, s.extras = make([]byte, 0, len(old.keys)-old.garbage), 0, nil
	for slot := range uint32(len(s.cells)) {
		s.cells[slot].keyAt = s.storeKey(old.key(slot))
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
	s.cells[slot].state |= extended
}

// roomFor grows a long slice by an eighth, where append would leave twice that unused.
func roomFor[T any](items []T, more int) []T {
	n := len(items)
	if n+more <= cap(items) {
		return items
	}
	return append(make([]T, 0, n+more+max(n/8, min(n, 64))), items...)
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

// meters is a column of meters of one kind.
type meters interface {
	at(slot uint32) meter
	add()
	remove(slot uint32)
	empty(slot uint32)
}

func newMeters(measure Measure, w *window) meters {
	switch {
	case measure == Distinct:
		return new(column[distinct, *distinct])
	case measure == Steps:
		return new(column[progress, *progress])
	case w.Kind == Sliding:
		return new(column[sliding, *sliding])
	case w.Kind == GCRA:
		return new(column[gcra, *gcra])
	default:
		return new(column[period, *period])
	}
}

type column[M any, P interface {
	*M
	meter
}] []M

func (c *column[M, P]) at(slot uint32) meter { return P(&(*c)[slot]) }
func (c *column[M, P]) add()                 { *c = append(roomFor(*c, 1), *new(M)) }
func (c *column[M, P]) remove(slot uint32)   { *c = without(*c, slot) }
func (c *column[M, P]) empty(slot uint32)    { clear((*c)[slot : slot+1]) }
