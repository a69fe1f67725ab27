// Package slots bounds what an adapter's guests may hold at once.
package slots

import "sync"

// Pool bounds an amount of some resource, in all and for each holder. The last
// quarter is kept for those that hold little, so several greedy guests together
// still leave room for a quiet one. It is safe for concurrent use.
type Pool[Holder comparable] struct {
	most, share int64

	mu    sync.Mutex
	total int64
	held  map[Holder]int64
}

// New returns a pool of most units, of which one holder may have share.
func New[Holder comparable](most, share int64) *Pool[Holder] {
	return &Pool[Holder]{most: most, share: share, held: make(map[Holder]int64)}
}

// Take reports whether there was room for n more.
func (p *Pool[Holder]) Take(holder Holder, n int64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	share := p.share
	if p.total+n > p.most-p.most/4 {
		share /= 16
	}
	if p.total+n > p.most || p.held[holder]+n > share {
		return false
	}
	p.total += n
	p.held[holder] += n
	return true
}

// Give returns what was taken.
func (p *Pool[Holder]) Give(holder Holder, n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.total -= n
	if p.held[holder] -= n; p.held[holder] == 0 {
		delete(p.held, holder)
	}
}

// InUse is the amount held by all.
func (p *Pool[Holder]) InUse() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.total
}
