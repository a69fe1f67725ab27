package budgets

import "slices"

// indexFrom is the size from which a set is worth a map. Most keys hold a
// handful of values, and scanning those is faster and smaller.
const indexFrom = 32

// distinct is an exact set of value hashes with their weights. It is no sketch,
// because a limit that admits by estimate can be overshot. Its size is bounded
// by the caller, which past a point admits values without their hash: those are
// added up by time slot, and count again if they come again.
type distinct struct {
	// entries is oldest first. One whose amount is zero has left the window or
	// has been admitted again further on.
	entries []mark
	head    int // entries before this one have all left
	live    int
	index   map[uint64]int32
	sum     int64
	span    period // the current period, unless the window slides
}

func (d *distinct) leavesAt(w *window, m mark) int64 {
	if w.Kind == Sliding {
		return m.at + w.Nanos
	}
	return d.span.end
}

func (d *distinct) level(w *window, now int64) int64 {
	for ; d.head < len(d.entries) && d.leavesAt(w, d.entries[d.head]) <= now; d.head++ {
		d.remove(d.head)
	}
	return d.sum
}

func (d *distinct) remove(i int) {
	if m := &d.entries[i]; m.amount > 0 {
		d.sum, d.live, m.amount = d.sum-m.amount, d.live-1, 0
		delete(d.index, m.value)
	}
}

// find is the place of a value in the set as of the last call to level, or -1.
func (d *distinct) find(value uint64) int {
	if d.index != nil {
		if i, ok := d.index[value]; ok {
			return int(i)
		}
		return -1
	}
	for i := len(d.entries) - 1; i >= d.head && value != 0; i-- {
		if m := d.entries[i]; m.value == value && m.amount > 0 {
			return i
		}
	}
	return -1
}

// admit adds a value, or starts a known one's window again. A value of zero is
// one that is not to be remembered.
func (d *distinct) admit(w *window, now int64, value uint64, weight int64) {
	d.level(w, now)
	if w.Kind != Sliding {
		d.span.add(w, now, now, 0)
	}
	last := len(d.entries) - 1
	if last >= d.head {
		now = max(now, d.entries[last].at)
	}
	if i := d.find(value); i >= 0 {
		weight = d.entries[i].amount
		d.remove(i)
	} else if weight = min(weight, ceiling-d.sum); weight == 0 {
		return
	}
	if value == 0 {
		// Unremembered values of one slot share an entry, wherever it stands.
		for i := last; i >= d.head && i > last-indexFrom; i-- {
			if m := d.entries[i]; m.value == 0 && m.amount > 0 && (w.Kind != Sliding || w.slot(m.at) == w.slot(now)) {
				weight += m.amount
				d.remove(i)
				break
			}
		}
	}
	if len(d.entries) == cap(d.entries) && len(d.entries) >= 2*d.live || d.index == nil && d.live >= indexFrom {
		d.compact()
	}
	if d.index != nil && value != 0 {
		d.index[value] = int32(len(d.entries))
	}
	d.entries = append(d.entries, mark{now, weight, value})
	d.sum, d.live = d.sum+weight, d.live+1
}

func (d *distinct) compact() {
	d.entries, d.head = slices.DeleteFunc(d.entries, func(m mark) bool { return m.amount == 0 }), 0
	if cap(d.entries) > 8*(d.live+indexFrom) {
		d.entries, d.index = slices.Clone(d.entries), nil
	}
	if d.index == nil && d.live >= indexFrom {
		d.index = make(map[uint64]int32, d.live)
	}
	for i, m := range d.entries {
		if d.index != nil && m.value != 0 {
			d.index[m.value] = int32(i)
		}
	}
}

func (d *distinct) add(w *window, _, now, amount int64) { d.admit(w, now, 0, amount) }

func (d *distinct) fallsTo(w *window, now, target int64) int64 {
	at, level := now, d.level(w, now)
	if level > target && w.Kind != Sliding {
		return d.span.end
	}
	for i := d.head; level > target; i++ {
		at, level = d.leavesAt(w, d.entries[i]), level-d.entries[i].amount
	}
	return at
}

func (d *distinct) emptyAt(w *window) int64 {
	if d.sum == 0 {
		return 0
	}
	return d.leavesAt(w, d.entries[len(d.entries)-1])
}

func (d *distinct) marks(w *window) []mark {
	history := slices.Grow(d.span.opening(w), d.live)
	for _, m := range d.entries[d.head:] {
		if m.amount > 0 {
			history = append(history, m)
		}
	}
	return history
}
