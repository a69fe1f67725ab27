package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	clusterRules = `rules:
  - {id: usd, event: model.request, per: [vm], limit: {cost: 1, window: 1d}, action: block}
  - {id: all, event: model.request, per: [], limit: {cost: 1e6, window: 1d}, action: block}
  - {id: plain, event: signal, limit: {count: 1e9, window: 1d}, action: block}
  - {id: once, event: http.request, per: [vm, http.host], limit: {count: 1, window: 1d}, lock: 1d, action: block}
`
	spenders, callsPerVM = 4, 24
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

// spending is clients that hold and settle through whatever happens to the cluster.
type spending struct {
	t       *testing.T
	client  *bus.Client
	began   time.Time
	calls   atomic.Int64
	over    atomic.Bool
	running sync.WaitGroup
	// The times that a hold and a plain event were last admitted, as of their sending.
	lastHold, lastPlain atomic.Int64
	plain               atomic.Int64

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
			s.lastHold.Store(max(s.lastHold.Load(), ops[0].Call))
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
			s.plain.Add(1)
			s.lastPlain.Store(sent)
		}
	}
}

// resumes waits for work sent after a fault to be admitted, and logs how long that took.
func (s *spending) resumes(c *natsCluster, fault string) {
	from := s.now()
	var plain, hold time.Duration
	c.until("decisions to resume after "+fault, func() bool {
		if backOff(); plain == 0 && s.lastPlain.Load() > from {
			plain = time.Duration(s.now() - from)
		}
		if hold == 0 && s.lastHold.Load() > from {
			hold = time.Duration(s.now() - from)
		}
		return plain > 0 && hold > 0
	})
	s.t.Logf("%s: plain events resumed in %s, and holds in %s", fault, plain.Round(10*time.Millisecond), hold.Round(10*time.Millisecond))
	for goal := s.calls.Load() + 4*callsPerVM; s.calls.Load() < goal && !s.t.Failed(); {
		backOff()
	}
}

func TestFaultsInACluster(t *testing.T) {
	c := newNATSCluster(t, clusterRules)
	part := c.partitionOf("acme")
	active := c.engine("a", part)
	active.await(`"message":"ready"`)
	standby, folders := c.engine("b", part), []string{"a", "b"}
	swap := func() {
		standby.await(`"message":"ready"`)
		active, standby, folders[0], folders[1] = standby, active, folders[1], folders[0]
	}
	s := &spending{t: t, client: c.connect("host-1:host-password", "acme", "host-1"), began: time.Now()}
	for i := range uint64(spenders) {
		s.running.Go(func() { s.spend(rand.New(rand.NewPCG(1, i))) })
	}
	s.running.Go(s.signal)
	defer s.running.Wait()
	defer s.over.Store(true)
	s.resumes(c, "starting")

	rounds := 1
	if os.Getenv("WEIR_FAULTS") == "full" {
		rounds = 4
	}
	for range rounds {
		active.kill()
		s.resumes(c, "killing the active engine")
		swap()
		standby = c.engine(folders[1], part)

		c.must(active.cmd.Process.Signal(syscall.SIGSTOP))
		s.resumes(c, "pausing the active engine")
		c.must(active.cmd.Process.Signal(syscall.SIGCONT))
		active.await("no longer the active engine")
		active.await(`"message":"standing by"`)
		swap()
		s.resumes(c, "resuming it")

		active.stop()
		s.resumes(c, "stopping the active engine")
		swap()
		standby = c.engine(folders[1], part)
	}
	for range rounds {
		for _, which := range []string{"a follower", "the leader"} {
			info := c.journal(part).Cluster
			name := map[string]string{"a follower": info.Replicas[0].Name, "the leader": info.Leader}[which]
			c.nodes[name].kill()
			s.resumes(c, "killing the NATS server that is "+which+" of the journal")
			c.startNode(name)
		}
	}
	s.over.Store(true)
	s.running.Wait()

	if result := porcupine.CheckOperationsTimeout(budgetModel, s.history, patience); result != porcupine.Ok {
		t.Errorf("the history of %d holds and settlements is %s", len(s.history), result)
	}
	var counters []engine.Counter
	c.until("the counters", func() bool {
		out, _, status := c.try("", "counters", "--json", "--nats", c.operatorURL, "--partition", part, "--limit", "0")
		counters = decodeLines[engine.Counter](c.site, out)
		return status == 0
	})
	of := func(rule string) engine.Counter {
		return counters[slices.IndexFunc(counters, func(c engine.Counter) bool { return c.Rule == rule })]
	}
	if all := of("all"); all.Spent != float64(s.cents)/100 || all.Held != 0 {
		t.Errorf("%d cents were settled, and the counter is %+v", s.cents, all)
	}
	t.Logf("%d operations; the plain count has %g of the %d events admitted", len(s.history), of("plain").Spent, s.plain.Load())

	// Both ledgers come to hold the same calls.
	for _, folder := range folders {
		c.until("the ledger in "+folder, func() bool {
			sums := decodeLines[ledger.Spend](c.site, c.weir("", "ledger", "spend", "--json", "--data", folder))
			return sums[0].Cost == events.USD(s.cents)*events.Dollar/100 && sums[0].Held == 0
		})
		c.weir("", "ledger", "verify", "--data", folder)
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

func TestPartitionsSnapshotsAndJoining(t *testing.T) {
	c := newNATSCluster(t, clusterRules)
	part, other := c.partitionOf("acme"), "corp"
	for i := 0; c.partitionOf(other) == part; i++ {
		other = fmt.Sprint("corp-", i)
	}
	decide := func(corp, text string) string {
		return c.weir(text, "decide", "--nats", c.operatorURL, "--corp", corp)
	}

	// A folder that has served alone starts the journal with what it has.
	for _, folder := range []string{"a", "foreign"} {
		alone := c.serve("--data", folder)
		c.weir(strings.Repeat(httpEvent, 2), "decide", "--data", folder, "--corp", "acme")
		alone.stop()
	}
	first, second := c.engine("a", part, "--journal-mb", "1"), c.engine("other", c.partitionOf(other))
	first.await(`"message":"ready"`)
	second.await(`"message":"ready"`)
	c.contains(decide("acme", httpEvent)+decide(other, httpEvent), "is locked", `"allow"`)
	c.contains(c.weir("", "counters", "--nats", c.operatorURL, "--partition", c.partitionOf(other), "--json"), `"corp":"`+other+`"`)

	foreign := c.launch("weir", slices.Concat([]string{"serve", "--cluster", "--nats", c.operatorURL, "--partition", part, "--data", "foreign", "--api", "0"}, noAdapters)...)
	foreign.await("holds counters that are not from this cluster's journal")

	// Enough is written for the stream to be cut back, in commits that span messages.
	client, random := c.connect("host-1:host-password", "acme", "host-1"), rand.NewChaCha8([32]byte{})
	c.until("the journal to be cut back", func() bool {
		batch := make([]*events.SecurityEvent, 500)
		for i := range batch {
			noise := make([]byte, 500)
			_, _ = random.Read(noise)
			batch[i] = &events.SecurityEvent{Type: events.ModelUsage, User: fmt.Sprintf("%x", noise), Model: &events.Model{Cost: new(events.USD)}}
		}
		_, _ = client.DecideBatch(t.Context(), batch) // a slow commit is written all the same
		return c.journal(part).State.FirstSeq > 1
	})

	// A node that joins now has only the snapshot to learn of the lock from.
	late := c.engine("late", part)
	late.await("starting from a snapshot")
	first.kill()
	late.await(`"message":"ready"`)
	c.contains(decide("acme", httpEvent), "is locked")
	c.contains(c.weir("", "ledger", "actions", "--data", "late"), "journal.skip")
}
