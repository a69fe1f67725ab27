package e2e

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// promises is what an engine on killRules has acknowledged, over all its lives.
type promises struct {
	*site
	mu     sync.Mutex
	serial int
	// spender is the VM that spends until it has been refused a few times.
	spender, refusals int
	use               map[string]centsBetween
	// calls holds the cents of each acknowledged call, or -1 if it need not be settled.
	calls map[string]int
	// locks holds each locked VM's first detection.
	locks map[string]string
	// approvals are those of the last life, with how often each may still admit.
	approvals map[string]admissions
	approved  int
}

// A reply that was lost leaves a range of outcomes.
type (
	centsBetween struct{ least, most int }
	admissions   struct{ least, most int }
)

func newPromises(s *site) *promises {
	return &promises{site: s, use: map[string]centsBetween{}, calls: map[string]int{}, locks: map[string]string{}, approvals: map[string]admissions{}}
}

func (p *promises) String() string {
	return fmt.Sprintf("%d calls on %d budgets, %d locks with their detections, %d approvals", len(p.calls), len(p.use), len(p.locks), p.approved)
}

func (p *promises) note(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

func (p *promises) newName() (name string) {
	p.note(func() { p.serial++; name = fmt.Sprint("n", p.serial) })
	return name
}

// verdictOf is empty when the reply was lost.
func verdictOf(d events.Decision, err error) events.Verdict {
	if err != nil || d.Error != "" {
		return ""
	}
	return d.Verdict
}

func (p *promises) spend(ctx context.Context, client *bus.Client, random *rand.Rand) {
	call, held, spent, vm := p.newName(), 10+random.IntN(20), random.IntN(10), ""
	p.note(func() { vm = fmt.Sprint("spender-", p.spender) })
	send := func(kind events.Type, cents int) events.Verdict {
		return verdictOf(client.Decide(ctx, &events.SecurityEvent{Type: kind, VM: vm, Model: &events.Model{
			Call: call, MaxOutputTokens: 1, Cost: new(events.USD(cents) * events.Dollar / 100),
		}}))
	}
	record := func(least, most, settled int) {
		p.note(func() {
			if p.use[vm] = (centsBetween{p.use[vm].least + least, p.use[vm].most + most}); most == least || least > 0 {
				p.calls[call] = settled
			}
		})
	}
	switch verdict := send(events.ModelRequest, held); {
	case verdict == "":
		record(0, held, -1)
	case verdict == events.Block:
		p.note(func() { p.refusals++; p.spender = p.refusals / 8 })
	case random.IntN(8) == 0:
		record(held, held, -1)
	case send(events.ModelUsage, spent) == "":
		record(spent, held, -1)
	default:
		record(spent, spent, spent)
	}
}

func (p *promises) lock(ctx context.Context, client *bus.Client, _ *rand.Rand) {
	vm := p.newName()
	for range 2 {
		if d, err := client.Decide(ctx, &events.SecurityEvent{Type: events.HTTPRequest, VM: vm}); verdictOf(d, err) == events.Block {
			p.note(func() { p.locks[vm] = d.Event })
		}
	}
}

func pluginCall(vm string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.PluginCall, VM: vm}
}

func (p *promises) approve(ctx context.Context, client *bus.Client, random *rand.Rand) {
	vm := p.newName()
	d, err := client.Decide(ctx, pluginCall(vm))
	if verdictOf(d, err) != events.Ask {
		return
	}
	left := admissions{0, 1}
	defer p.note(func() { p.approvals[vm] = left })
	if client.Admin(ctx, "asks.approve", api.Answer{ID: d.Ask}, nil) != nil {
		return
	}
	if p.approved++; random.IntN(2) == 0 {
		left.least = 1
	} else if verdictOf(client.Decide(ctx, pluginCall(vm))) == events.Allow {
		left.most = 0
	}
}

// audit compares a restarted engine with what was promised.
func (p *promises) audit(d *daemon, client *bus.Client) {
	counters := func(rule string) (page api.CountersPage) {
		p.must(json.Unmarshal([]byte(strings.TrimPrefix(d.api(d.token(), "GET", "/v1/counters?limit=0&rule="+rule, ""), "200 OK ")), &page))
		return page
	}
	p.contains(d.health(), `"status":"ok"`)
	cents, locked := map[string]int{}, map[string]bool{}
	for _, c := range counters("usd").Counters {
		cents[c.VM] = int(math.Round(c.Current * 100))
	}
	for vm, use := range p.use {
		if cents[vm] < use.least || cents[vm] > min(use.most, 100) {
			p.t.Errorf("%s has used %d cents of 100, and was promised %+v", vm, cents[vm], use)
		}
	}
	for _, c := range counters("once").Counters {
		locked[c.VM] = !c.LockedUntil.IsZero()
	}
	for vm := range p.locks {
		if !locked[vm] {
			p.t.Errorf("%s is no longer locked", vm)
		}
	}
	for vm, left := range p.approvals {
		decisions, err := client.DecideBatch(p.t.Context(), []*events.SecurityEvent{pluginCall(vm), pluginCall(vm), {Type: events.VMEnd, VM: vm}})
		p.must(err)
		if first := decisions[0].Allowed(); first && left.most == 0 || !first && left.least == 1 || decisions[1].Allowed() {
			p.t.Errorf("the approval of %s should admit %+v, and gave %+v", vm, left, decisions[:2])
		}
	}
	clear(p.approvals)
}

func (p *promises) auditLedger() {
	if len(p.calls) == 0 || len(p.locks) == 0 || p.approved == 0 || p.refusals == 0 {
		p.t.Errorf("too little was acknowledged to show anything: %s", p)
	}
	detected, calls := map[string]bool{}, map[string]ledger.Call{}
	for _, d := range decodeLines[events.Detection](p.site, p.weir("", "ledger", "query", "--json", "--limit", "0", "--rule", "once")) {
		detected[d.Event.ID] = true
	}
	for vm, event := range p.locks {
		if !detected[event] {
			p.t.Errorf("the first detection of %s is not in the ledger", vm)
		}
	}
	for _, row := range decodeLines[ledger.Call](p.site, p.weir("", "ledger", "calls", "--json", "--limit", "0")) {
		calls[row.Call] = row
	}
	for call, cents := range p.calls {
		if row, found := calls[call]; !found || cents >= 0 && (row.Status != ledger.Settled || row.Cost != events.USD(cents)*events.Dollar/100) {
			p.t.Errorf("call %s of %d cents is in the ledger as %+v", call, cents, row)
		}
	}
}
