package budgets

import "slices"

// slots is how finely a sliding window is cut.
const slots = 60

// sliding keeps one bucket for each sixtieth of the window that saw a charge. A
// bucket leaves the window with its latest charge, so nothing is forgotten
// early and nothing more than a sixtieth late. A key costs 16 bytes a bucket in
// use; an exact log would cost that for each event.
type sliding struct {
	sum int64
	// A key that has only ever had one bucket at a time keeps it here.
	only [1]bucket
	many *[]bucket
}

type bucket struct{ last, amount int64 }

// buckets are oldest first. None is empty.
func (s *sliding) buckets() []bucket {
	if s.many != nil {
		return *s.many
	}
	return s.only[:min(s.sum, 1)]
}

// set takes what buckets gave, with some inserted or deleted.
func (s *sliding) set(buckets []bucket) {
	if s.many != nil {
		*s.many = buckets
	} else if cap(buckets) > 1 {
		// In one piece with its first few buckets, the slice is one wait for memory and not two.
		both := new(struct {
			buckets []bucket
			room    [4]bucket
		})
		both.buckets = append(both.room[:0], buckets...)
		s.many = &both.buckets
	}
}

func (w *window) slot(at int64) int64 { return at / (w.Nanos / slots) }

func (s *sliding) level(w *window, now int64) int64 {
	buckets, gone := s.buckets(), 0
	for ; gone < len(buckets) && buckets[gone].last+w.Nanos <= now; gone++ {
		s.sum -= buckets[gone].amount
	}
	if gone > 0 {
		s.set(slices.Delete(buckets, 0, gone))
	}
	return s.sum
}

func (s *sliding) add(w *window, at, now, amount int64) {
	if amount == 0 || at+w.Nanos <= now {
		return
	}
	s.level(w, now)
	buckets := s.buckets()
	slot, i := w.slot(at), len(buckets)-1
	for i >= 0 && buckets[i].last > at && w.slot(buckets[i].last) > slot {
		i--
	}
	if i < 0 || w.slot(buckets[i].last) != slot {
		i++
		buckets = slices.Insert(buckets, i, bucket{last: at})
	}
	b := &buckets[i]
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
		buckets = slices.Delete(buckets, i, i+1)
	}
	s.set(buckets)
}

func (s *sliding) fallsTo(w *window, now, target int64) int64 {
	at, level := now, s.level(w, now)
	for buckets := s.buckets(); level > target; buckets = buckets[1:] {
		at, level = buckets[0].last+w.Nanos, level-buckets[0].amount
	}
	return at
}

func (s *sliding) emptyAt(w *window) int64 {
	buckets := s.buckets()
	if len(buckets) == 0 {
		return 0
	}
	return buckets[len(buckets)-1].last + w.Nanos
}

func (s *sliding) marks(*window) []mark {
	history := make([]mark, len(s.buckets()))
	for i, b := range s.buckets() {
		history[i] = mark{at: b.last, amount: b.amount}
	}
	return history
}
