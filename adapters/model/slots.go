package model

import (
	"sync"

	"github.com/weir/weir/adapters"
)

// slots bounds an amount of some resource, in all and for each guest. The last
// quarter is kept for guests that hold little, so several greedy guests together
// still leave room for a quiet one.
type slots struct {
	most, share int64

	mu    sync.Mutex
	total int64
	held  map[adapters.Identity]int64
}

func newSlots(most, share int64) *slots {
	return &slots{most: most, share: share, held: make(map[adapters.Identity]int64)}
}

func (s *slots) take(guest adapters.Identity, n int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	share := s.share
	if s.total+n > s.most-s.most/4 {
		share /= 16
	}
	if s.total+n > s.most || s.held[guest]+n > share {
		return false
	}
	s.total += n
	s.held[guest] += n
	return true
}

func (s *slots) give(guest adapters.Identity, n int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total -= n
	if s.held[guest] -= n; s.held[guest] == 0 {
		delete(s.held, guest)
	}
}

func (s *slots) inUse() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}
