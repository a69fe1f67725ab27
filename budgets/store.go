package budgets

import (
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

// shardCount lets a set of shards be one uint64, whose bits give the lock order.
const shardCount = 64

type shard struct {
	sync.Mutex
	now int64    // the latest time seen, so that no meter sees time run backwards
	_   [48]byte // a cache line each
}

// Store holds every table. It is safe for concurrent use, and has no lock that
// all events take.
type Store struct {
	shards [shardCount]shard
	spread maphash.Seed

	// tables is replaced, never changed, and only under every shard's lock.
	tables atomic.Pointer[[]*Table]
	lastID uint64
	// unsaved is set when a checkpoint fails, so that the next one saves everything.
	unsaved atomic.Bool
	// Restoring moves times back by rewind, and notes the latest charge.
	rewind, latest int64
}

// NewStore returns a store with no tables.
func NewStore() *Store {
	s := &Store{spread: maphash.MakeSeed()}
	s.tables.Store(new([]*Table))
	return s
}

func (s *Store) homeOf(id vmID) uint8 {
	return uint8(maphash.Comparable(s.spread, id) % shardCount)
}

// counterOf finds a counter in a store that is not yet in use.
func (s *Store) counterOf(t *Table, key []byte, guest Guest) (_ counter, found bool) {
	tag := t.locate(key, tagOf(key), s.homeOf(guest.id()))
	return t.parts[tag.shard()].find(key, tag)
}

// locks is a set of shards that are held.
type locks struct {
	store *Store
	held  uint64
	now   int64
}

const allShards = ^uint64(0)

func (s *Store) lock(shards uint64, now int64) locks {
	for rest := shards; rest != 0; rest &= rest - 1 {
		sh := &s.shards[bits.TrailingZeros64(rest)]
		sh.Lock()
		now = max(now, sh.now)
	}
	return locks{s, shards, now}
}

func (l *locks) unlock() {
	for ; l.held != 0; l.held &= l.held - 1 {
		sh := &l.store.shards[bits.TrailingZeros64(l.held)]
		sh.now = max(sh.now, l.now)
		sh.Unlock()
	}
}

// also takes one more shard if that cannot deadlock. If it returns false, the
// caller must unlock and start again with that shard in the set.
func (l *locks) also(shard uint8) bool {
	bit := uint64(1) << shard
	switch {
	case l.held&bit != 0:
	case bit > l.held:
		l.store.shards[shard].Lock()
	case !l.store.shards[shard].TryLock():
		return false
	}
	l.held |= bit
	return true
}

// sweepDelay keeps an expired counter around for a while, so that a key in
// regular use is not made anew each time. Wanting room overrides it.
const sweepDelay = int64(time.Minute)

// Sweep frees the memory of expired counters. No verdict depends on it.
func (s *Store) Sweep(now int64) {
	const stepsPerLock = 256
	horizon := now - sweepDelay
	for _, t := range *s.tables.Load() {
		for i := range t.parts {
			p, other := &t.parts[i], uint8(i)
			for p.nextDue.Load() <= horizon {
				l := s.lock(1<<i|1<<other, now)
				for step := 0; step < stepsPerLock && p.nextDue.Load() <= horizon; step++ {
					if other = p.byDue[0].firstShard(); !l.also(other) {
						break
					}
					t.tidy(p.byDue[0], now, horizon)
				}
				l.unlock()
			}
		}
	}
}

// EndVM drops a VM's lifetime counters and its progress, and gives save their deletions. The
// VM's holds must have been settled first.
func (s *Store) EndVM(guest Guest, save func([]Record)) {
	home := s.homeOf(guest.id())
	l := s.lock(1<<home, 0)
	defer l.unlock()
	var records []Record
	for _, t := range *s.tables.Load() {
		o := t.parts[home].owners[guest.id()]
		if o == nil || !t.spec.EndsWithVM() {
			continue
		}
		for len(o.byDue) > 0 {
			c, _ := t.first(o, l.now)
			if c.state&saved != 0 {
				records = append(records, t.deletion(string(c.key())))
			}
			t.drop(o, c)
		}
	}
	save(records)
}
