package engine

import (
	"container/list"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

const (
	// holdLifetime is how long a hold waits to be settled or renewed.
	holdLifetime = 10 * time.Minute
	// callMemory is how long a finished call's id is remembered, so that a repeat
	// changes nothing and late usage finds its estimate.
	callMemory = 24 * time.Hour

	callShards = 64
	// Past these bounds the oldest hold expires early, and the oldest finished
	// call is forgotten early.
	openPerVM, openPerShard         = 10_000, 30_000
	finishedPerVM, finishedPerShard = 4096, 16_384
)

// call is one model call, from its hold until it is forgotten.
type call struct {
	row ledger.Call
	// holds stay after an expiry, for late usage to correct.
	holds []*budgets.Hold
	// until is when the hold expires or, once finished, when the call is forgotten.
	until int64
	// outputCap and toolUses are as given in the decision.
	outputCap, toolUses int64
	// generation is that of the rules that placed the holds, or zero if some limit
	// may lack its hold.
	generation int
	// ended says that the VM is gone, so a new one of its name may reuse the id.
	ended bool
	// rewound is how far the engine's time has been moved back since the row's.
	rewound int64

	inShard, inVM *list.Element
}

type vmID struct{ corp, vm string }

func (c *call) vm() vmID { return vmID{c.row.Corp, c.row.VM} }

// callQueues orders calls by their until time.
type callQueues struct{ open, expired, settled list.List }

func (q *callQueues) of(c *call) *list.List {
	switch c.row.Status {
	case ledger.Held:
		return &q.open
	case ledger.Expired:
		return &q.expired
	default:
		return &q.settled
	}
}

// surplus is the finished call to forget when there are more than bound. It comes
// from the longer queue, so that no run of settled calls pushes out an estimate
// that is waiting for its usage, nor the other way round.
func (q *callQueues) surplus(bound int) *call {
	switch expired, settled := q.expired.Len(), q.settled.Len(); {
	case expired+settled <= bound:
		return nil
	case expired > settled:
		return oldest(&q.expired)
	default:
		return oldest(&q.settled)
	}
}

func oldest(queue *list.List) *call {
	if front := queue.Front(); front != nil {
		return front.Value.(*call)
	}
	return nil
}

type vmCalls struct {
	callQueues
	byID map[string]*call
}

// callShard holds all the calls of some VMs. Its lock is held for the whole of a
// model event, so two events with one call id cannot both be new.
type callShard struct {
	sync.Mutex
	callQueues
	vms map[vmID]*vmCalls
}

type callTable struct {
	shards [callShards]callShard
	// nextExpiry is no later than the first expiry of any hold, so that most
	// events need only read it.
	nextExpiry atomic.Int64
	expiring   sync.Mutex
}

func (e *Engine) callShard(id vmID) *callShard {
	return &e.calls.shards[maphash.Comparable(e.spread, id)%callShards]
}

func (t *callTable) expiresBy(at int64) {
	for next := t.nextExpiry.Load(); at < next && !t.nextExpiry.CompareAndSwap(next, at); {
		next = t.nextExpiry.Load()
	}
}

func (s *callShard) find(id vmID, callID string) *call {
	if vm := s.vms[id]; vm != nil {
		return vm.byID[callID]
	}
	return nil
}

// put files a call as the newest of its status.
func (s *callShard) put(c *call) {
	vm := s.vms[c.vm()]
	if vm == nil {
		if s.vms == nil {
			s.vms = map[vmID]*vmCalls{}
		}
		vm = &vmCalls{byID: map[string]*call{}}
		s.vms[c.vm()] = vm
	}
	vm.byID[c.row.Call] = c
	c.inShard, c.inVM = s.of(c).PushBack(c), vm.of(c).PushBack(c)
}

// remove takes a call out. Its status must be the one it was filed with.
func (s *callShard) remove(c *call) {
	vm := s.vms[c.vm()]
	s.of(c).Remove(c.inShard)
	vm.of(c).Remove(c.inVM)
	if delete(vm.byID, c.row.Call); len(vm.byID) == 0 {
		delete(s.vms, c.vm())
	}
}

// surplusOpen is the hold that must expire before the VM places another.
func (s *callShard) surplusOpen(id vmID) *call {
	if vm := s.vms[id]; vm != nil && vm.open.Len() >= openPerVM {
		return oldest(&vm.open)
	}
	if s.open.Len() >= openPerShard {
		return oldest(&s.open)
	}
	return nil
}

// surplusFinished is the finished call that there is no longer room for.
func (s *callShard) surplusFinished(id vmID) *call {
	if vm := s.vms[id]; vm != nil {
		if c := vm.surplus(finishedPerVM); c != nil {
			return c
		}
	}
	return s.surplus(finishedPerShard)
}

// forgetCalls drops the finished calls that are too old to be repeated.
func (e *Engine) forgetCalls(now int64) {
	for i := range e.calls.shards {
		s := &e.calls.shards[i]
		s.Lock()
		var entry ledger.Entry
		for _, queue := range []*list.List{&s.expired, &s.settled} {
			for c := oldest(queue); c != nil && c.until <= now; c = oldest(queue) {
				s.remove(c)
				entry.State = append(entry.State, c.deletion())
			}
		}
		if len(entry.State) > 0 {
			e.append(entry)
		}
		s.Unlock()
	}
}
