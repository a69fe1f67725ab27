package dns

import (
	"sync"

	"github.com/weir/weir/adapters"
)

// slots bounds a resource of the adapter, in all and for each guest. The last
// quarter is kept for guests that hold little, so several greedy guests together
// still leave room for a quiet one.
type slots struct {
	most, share int

	mu    sync.Mutex
	total int
	held  map[adapters.Identity]int
}

func newSlots(most, share int) *slots {
	return &slots{most: most, share: share, held: make(map[adapters.Identity]int)}
}

func (s *slots) take(guest adapters.Identity) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	share := s.share
	if s.total >= s.most-s.most/4 {
		share /= 16
	}
	if s.total >= s.most || s.held[guest] >= share {
		return false
	}
	s.total++
	s.held[guest]++
	return true
}

func (s *slots) give(guest adapters.Identity) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total--
	if s.held[guest]--; s.held[guest] == 0 {
		delete(s.held, guest)
	}
}

func (s *slots) inUse() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}
