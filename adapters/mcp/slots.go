package mcp

import (
	"sync"

	"github.com/weir/weir/adapters"
)

// slots bounds a resource in all, and for each guest so that none can take it all.
type slots struct {
	most, mostEach int

	mu    sync.Mutex
	total int
	each  map[adapters.Identity]int
}

func newSlots(most, mostEach int) *slots {
	return &slots{most: most, mostEach: mostEach, each: map[adapters.Identity]int{}}
}

func (s *slots) take(guest adapters.Identity, n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total+n > s.most || s.each[guest]+n > s.mostEach {
		return false
	}
	s.total += n
	s.each[guest] += n
	return true
}

func (s *slots) give(guest adapters.Identity, n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total -= n
	if s.each[guest] -= n; s.each[guest] == 0 {
		delete(s.each, guest)
	}
}

func (s *slots) inUse() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}
