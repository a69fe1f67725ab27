package calls

import (
	"container/list"
	"hash/maphash"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

const (
	shardCount = 64
	// Past these bounds the oldest hold expires early, and the oldest finished
	// call is forgotten early.
	openPerVM, openPerShard         = 10_000, 30_000
	finishedPerVM, finishedPerShard = 4096, 16_384
)

// Table holds every call that is remembered.
type Table struct {
	shards [shardCount]Shard
	spread maphash.Seed
	// nextExpiry is no later than the first expiry of any hold, so that most
	// events need only read it.
	nextExpiry atomic.Int64
	expiring   sync.Mutex
}

// NewTable returns a table with no calls.
func NewTable() *Table {
	t := &Table{spread: maphash.MakeSeed()}
	t.nextExpiry.Store(budgets.Never)
	for i := range t.shards {
		t.shards[i].table, t.shards[i].vms = t, map[VM]*vmCalls{}
	}
	return t
}

// Lock returns the shard with a VM's calls, locked.
func (t *Table) Lock(vm VM) *Shard {
	s := &t.shards[maphash.Comparable(t.spread, vm)%shardCount]
	s.Lock()
	return s
}

// Shards yields each shard, locked for as long as the loop's body runs.
func (t *Table) Shards() iter.Seq[*Shard] {
	return func(yield func(*Shard) bool) {
		for i, more := 0, true; more && i < shardCount; i++ {
			t.shards[i].Lock()
			more = yield(&t.shards[i])
			t.shards[i].Unlock()
		}
	}
}

// Overdue gives expire each open call whose time is up. Expire must finish it.
func (t *Table) Overdue(now int64, expire func(s *Shard, c *Call, now int64)) {
	if now < t.nextExpiry.Load() || !t.expiring.TryLock() {
		return
	}
	defer t.expiring.Unlock()
	t.nextExpiry.Store(budgets.Never)
	for i := range t.shards {
		s := &t.shards[i]
		s.Lock()
		c := oldest(&s.open)
		for ; c != nil && c.until <= now; c = oldest(&s.open) {
			expire(s, c, now)
		}
		if c != nil {
			t.expiresBy(c.until)
		}
		s.Unlock()
	}
}

func (t *Table) expiresBy(at int64) {
	for next := t.nextExpiry.Load(); at < next && !t.nextExpiry.CompareAndSwap(next, at); {
		next = t.nextExpiry.Load()
	}
}

// Shard holds all the calls of some VMs. Its lock is held for the whole of a
// model event, so two events with one call id cannot both be new.
type Shard struct {
	sync.Mutex
	queues
	table *Table
	vms   map[VM]*vmCalls
}

type vmCalls struct {
	queues
	byID map[string]*Call
}

// Find returns the VM's call with that id, or nil.
func (s *Shard) Find(vm VM, id string, now int64) *Call {
	if c := s.filed(vm, id); c != nil && (c.state == Open || now < c.until) {
		return c
	}
	return nil
}

func (s *Shard) filed(vm VM, id string) *Call {
	if own := s.vms[vm]; own != nil {
		return own.byID[id]
	}
	return nil
}

// Begin files a new, open call in place of any finished one with its id.
func (s *Shard) Begin(row ledger.Call, now int64) *Call {
	c := &Call{Row: row, state: Open, until: now + HoldLifetime}
	if before := s.filed(c.VM(), row.Call); before != nil {
		// The ledger tells two calls with one id apart by their times.
		c.ahead = max(before.Row.Time.UnixNano()+1-now, 0)
		s.Forget(before)
	}
	c.Row.Time = time.Unix(0, now+c.ahead).UTC()
	s.put(c)
	return c
}

// Renew gives an open call's hold its whole lifetime again.
func (s *Shard) Renew(c *Call, now int64) { s.move(c, Open, now+HoldLifetime) }

// Expire notes that an open call has been charged at its worst case.
func (s *Shard) Expire(c *Call, now int64) {
	c.Labels, c.ClientIP = nil, ""
	s.move(c, Estimated, min(now, c.until)+memory)
}

// Settle notes that a call has been charged at its real usage.
func (s *Shard) Settle(c *Call, now int64) {
	c.Holds, c.Terms = nil, Terms{Print: c.Print}
	s.move(c, stateOf(ledger.Settled, c.state.Ended()), now+memory)
}

// End notes that a VM is gone, and returns the calls that this changes. None of
// them may still be open.
func (s *Shard) End(vm VM) (changed []*Call) {
	if own := s.vms[vm]; own != nil {
		for _, c := range own.byID {
			if !c.state.Ended() {
				c.state, changed = stateOf(c.state.Status(), true), append(changed, c)
			}
		}
	}
	return changed
}

func (s *Shard) move(c *Call, to State, until int64) {
	own := s.vms[c.VM()]
	s.of(c).Remove(c.inShard)
	own.of(c).Remove(c.inVM)
	c.state, c.until = to, until
	s.put(c)
}

// put files a call as the newest of its state.
func (s *Shard) put(c *Call) {
	own := s.vms[c.VM()]
	if own == nil {
		own = &vmCalls{byID: map[string]*Call{}}
		s.vms[c.VM()] = own
	}
	own.byID[c.Row.Call], c.Row.Status = c, c.state.Status()
	c.inShard, c.inVM = s.of(c).PushBack(c), own.of(c).PushBack(c)
	if c.state == Open {
		s.table.expiresBy(c.until)
	}
}

// Forget takes a call out.
func (s *Shard) Forget(c *Call) {
	own := s.vms[c.VM()]
	s.of(c).Remove(c.inShard)
	own.of(c).Remove(c.inVM)
	if delete(own.byID, c.Row.Call); len(own.byID) == 0 {
		delete(s.vms, c.VM())
	}
}

// ForgetOld drops the finished calls that are too old to be repeated, and returns
// the deletions of their records.
func (s *Shard) ForgetOld(now int64) (deletions []ledger.State) {
	for _, queue := range []*list.List{&s.expired, &s.settled} {
		for c := oldest(queue); c != nil && c.until <= now; c = oldest(queue) {
			s.Forget(c)
			deletions = append(deletions, c.Deletion())
		}
	}
	return deletions
}

// All yields the shard's calls, in no order.
func (s *Shard) All(yield func(*Call) bool) {
	for _, own := range s.vms {
		for _, c := range own.byID {
			if !yield(c) {
				return
			}
		}
	}
}

// OpenCount is the number of calls in flight.
func (s *Shard) OpenCount() int { return s.open.Len() }

// OldestOpen is the VM's open call that expires first, or nil.
func (s *Shard) OldestOpen(vm VM) *Call {
	if own := s.vms[vm]; own != nil {
		return oldest(&own.open)
	}
	return nil
}

// SurplusOpen is the call that must expire before the VM opens another, or nil.
func (s *Shard) SurplusOpen(vm VM) *Call {
	if own := s.vms[vm]; own != nil && own.open.Len() >= openPerVM {
		return oldest(&own.open)
	}
	if s.open.Len() >= openPerShard {
		return oldest(&s.open)
	}
	return nil
}

// SurplusFinished is the finished call that there is no longer room for, or nil.
func (s *Shard) SurplusFinished(vm VM) *Call {
	if own := s.vms[vm]; own != nil {
		if c := own.surplus(finishedPerVM); c != nil {
			return c
		}
	}
	return s.surplus(finishedPerShard)
}
