package budgets

import "slices"

// slots is how finely a sliding window is cut.
const slots = 60

// sliding keeps one bucket for each sixtieth of the window that saw a charge. A
// bucket leaves the window with its latest charge, so nothing is forgotten
// early and nothing more than a sixtieth late. A key costs 16 bytes a bucket in
// use; an exact log would cost that for each event.
type sliding struct {
	buckets []bucket // oldest first
	sum     int64
}

type bucket struct{ last, amount int64 }

func (w *window) slot(at int64) int64 { return at / (w.Nanos / slots) }

func (s *sliding) level(w *window, now int64) int64 {
	gone := 0
	for ; gone < len(s.buckets) && s.buckets[gone].last+w.Nanos <= now; gone++ {
		s.sum -= s.buckets[gone].amount
	}
	if gone > 0 {
		s.buckets = slices.Delete(s.buckets, 0, gone)
	}
	return s.sum
}

func (s *sliding) add(w *window, at, now, amount int64) {
	if amount == 0 || at+w.Nanos <= now {
		return
	}
	s.level(w, now)
	slot, i := w.slot(at), len(s.buckets)-1
	for i >= 0 && s.buckets[i].last > at && w.slot(s.buckets[i].last) > slot {
		i--
	}
	if i < 0 || w.slot(s.buckets[i].last) != slot {
		i++
		s.buckets = slices.Insert(s.buckets, i, bucket{last: at})
	}
	b := &s.buckets[i]
	amount = max(amount, -b.amount)
	if amount > 0 {
		// Saturating each bucket keeps the sum exact without letting an old,
		// huge charge hide the ones after it.
		amount = min(amount, ceiling-b.amount, Never-s.sum)
		b.last = max(b.last, at)
	}
	b.amount += amount
	s.sum += amount
	if b.amount == 0 {
		s.buckets = slices.Delete(s.buckets, i, i+1)
	}
}

func (s *sliding) fallsTo(w *window, now, target int64) int64 {
	at, level := now, s.level(w, now)
	for i := 0; level > target; i++ {
		at, level = s.buckets[i].last+w.Nanos, level-s.buckets[i].amount
	}
	return at
}

func (s *sliding) emptyAt(w *window) int64 {
	if len(s.buckets) == 0 {
		return 0
	}
	return s.buckets[len(s.buckets)-1].last + w.Nanos
}

func (s *sliding) marks(*window) []mark {
	history := make([]mark, len(s.buckets))
	for i, b := range s.buckets {
		history[i] = mark{at: b.last, amount: b.amount}
	}
	return history
}
