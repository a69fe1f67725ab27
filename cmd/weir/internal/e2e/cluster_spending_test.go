package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

const (
	spenders, callsPerVM = 4, 24
	// failoverTime is the longest that one fault may stop decisions for. Only make
	// faults holds the cluster to it, since it runs one test at a time.
	failoverTime = 5 * time.Second
)

// budgetOp is a hold or a settlement, in cents, against a VM's budget of 100.
type budgetOp struct {
	vm, call, cents int
	settles         bool
}

type budgetState struct {
	spent int
	held  [callsPerVM]int // -1 once settled
}

// budgetModel is one counter that never fails. A hold whose verdict was lost has
// the empty one, and may or may not have been placed.
var budgetModel = (&porcupine.NondeterministicModel{
	Partition: func(history []porcupine.Operation) (byVM [][]porcupine.Operation) {
		for _, op := range history {
			vm := op.Input.(budgetOp).vm
			byVM = append(byVM, make([][]porcupine.Operation, max(vm+1-len(byVM), 0))...)
			byVM[vm] = append(byVM[vm], op)
		}
		return byVM
	},
	Init: func() []any { return []any{budgetState{}} },
	Step: func(state, input, output any) []any {
		before, op := state.(budgetState), input.(budgetOp)
		after, use := before, before.spent
		for _, held := range before.held {
			use += max(held, 0)
		}
		if op.settles {
			after.spent, after.held[op.call] = after.spent+op.cents, -1
			return []any{after}
		}
		after.held[op.call] = op.cents
		switch fits, verdict := use+op.cents <= 100, output.(events.Verdict); {
		case verdict == "" && fits && before.held[op.call] == 0:
			return []any{before, after}
		case verdict == "" || verdict == events.Block && !fits:
			return []any{before}
		case verdict == events.Allow && fits:
			return []any{after}
		default:
			return nil
		}
	},
}).ToModel()

// pulse follows the admissions of one kind of event, in nanoseconds from the start.
type pulse struct {
	mu sync.Mutex
	// sent and answered are of the latest, and gap is the longest wait between answers.
	sent, answered, gap int64
	count               int
}

func (p *pulse) beat(sent, answered int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gap = max(p.gap, answered-p.answered)
	p.sent, p.answered, p.count = max(p.sent, sent), max(p.answered, answered), p.count+1
}

func (p *pulse) admittedSince(sent int64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sent > sent
}

// takeGap returns the longest gap since the last call.
func (p *pulse) takeGap() (gap time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	gap, p.gap = time.Duration(p.gap), 0
	return gap.Round(10 * time.Millisecond)
}

// spending is clients that hold and settle through whatever happens to the cluster.
type spending struct {
	t            *testing.T
	client       *bus.Client
	began        time.Time
	calls        atomic.Int64
	over         atomic.Bool
	running      sync.WaitGroup
	holds, plain pulse

	mu      sync.Mutex
	history []porcupine.Operation
	cents   int
}

func (s *spending) now() int64 { return int64(time.Since(s.began)) }

func (s *spending) send(kind events.Type, op budgetOp) events.Decision {
	d, _ := s.client.Decide(context.Background(), &events.SecurityEvent{Type: kind, VM: fmt.Sprint("vm-", op.vm), Model: &events.Model{
		Call: fmt.Sprint(op.call), MaxOutputTokens: 1, Cost: new(events.USD(op.cents) * events.Dollar / 100),
	}})
	if d.Error != "" {
		backOff()
	}
	return d
}

// backOff keeps a client that is refused at once from taking the processor.
func backOff() { <-time.After(20 * time.Millisecond) }

func (s *spending) spend(random *rand.Rand) {
	for !s.over.Load() {
		n := int(s.calls.Add(1)) - 1
		hold := budgetOp{vm: n / callsPerVM, call: n % callsPerVM, cents: 10 + random.IntN(30)}
		settle := budgetOp{vm: hold.vm, call: hold.call, cents: random.IntN(10), settles: true}
		ops := []porcupine.Operation{{Input: hold, Call: s.now()}}
		d := s.send(events.ModelRequest, hold)
		ops[0].Output, ops[0].Return = d.Verdict, s.now()
		if d.Allowed() {
			s.holds.beat(ops[0].Call, ops[0].Return)
		}
		if d.Allowed() || d.Error != "" {
			ops = append(ops, porcupine.Operation{Call: s.now()})
			if d.Error != "" {
				// As an adapter does: the call never ran, and whatever it holds must go.
				settle.cents, ops[0].Output, ops[1].Call = 0, events.Verdict(""), ops[0].Call
			}
			for deadline := time.Now().Add(patience); s.send(events.ModelUsage, settle).Error != ""; {
				if time.Now().After(deadline) {
					s.t.Error("a settlement was never taken")
					return
				}
			}
			if ops[1].Input, ops[1].Return = settle, s.now(); d.Error != "" {
				ops[0].Return = ops[1].Return
			}
		}
		s.mu.Lock()
		if s.history = append(s.history, ops...); len(ops) > 1 {
			s.cents += settle.cents
		}
		s.mu.Unlock()
	}
}

func (s *spending) signal() {
	for ; !s.over.Load(); backOff() {
		sent := s.now()
		if d, _ := s.client.Decide(context.Background(), &events.SecurityEvent{Type: events.SignalReport}); d.Allowed() {
			s.plain.beat(sent, s.now())
		}
	}
}

// resume waits for work sent from now on to be admitted, and for some more of it.
func (s *spending) resume(c *natsCluster) {
	from := s.now()
	c.until("decisions to resume", func() bool { return s.plain.admittedSince(from) && s.holds.admittedSince(from) })
	for goal := s.calls.Load() + 4*callsPerVM; s.calls.Load() < goal && !s.t.Failed(); {
		backOff()
	}
}

// survive runs a fault and its mending, and fails if decisions stop for longer than
// limit at any point of them.
func (s *spending) survive(c *natsCluster, limit time.Duration, name string, fault func()) {
	s.t.Helper()
	fault()
	s.resume(c)
	plain, holds := s.plain.takeGap(), s.holds.takeGap()
	s.t.Logf("%s: plain events stopped for %s, and holds for %s", name, plain, holds)
	if max(plain, holds) > sized(patience, limit) {
		s.t.Errorf("%s stopped decisions for more than %s", name, limit)
	}
}

func TestTheBudgetModelSeesALostHold(t *testing.T) {
	admitted := func(call int, at int64) porcupine.Operation {
		return porcupine.Operation{Input: budgetOp{call: call, cents: 60}, Output: events.Allow, Call: at, Return: at + 1}
	}
	if porcupine.CheckOperations(budgetModel, []porcupine.Operation{admitted(0, 0), admitted(1, 2)}) {
		t.Error("two holds of 60 passed for a budget of 100")
	}
}
