package engine_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const dollarADay = "id: usd, event: model.request, limit: {cost: 1, window: 1d}, action: block"

func TestRacingRequestsHoldExactlyTheBudget(t *testing.T) {
	f := onDisk(t, "id: usd, event: model.request, per: [], limit: {cost: 1, window: 1d}, action: block")
	var admitted atomic.Int64
	var wg sync.WaitGroup
	for g := range 64 {
		wg.Go(func() {
			admitted.Add(int64(f.admitted(4, func(i int) *events.SecurityEvent {
				ev := request(i, 3)
				ev.VM = fmt.Sprint("vm-", g)
				return ev
			})))
		})
	}
	wg.Wait()
	f.crash()
	equal(t, "admitted", admitted.Load(), 33)
	equal(t, "held after a crash", f.counter("usd").Held, 0.99)
}

func TestRepeatsChangeNothing(t *testing.T) {
	f := onDisk(t, dollarADay, "id: n, event: model.request, limit: {count: 5, window: 1d}, action: block")
	for range 3 {
		f.expect(request("a", 60), events.Allow)
	}
	equal(t, "held", f.counter("usd").Held, 0.6)
	for range 2 {
		f.expect(usage("a", 25), events.Allow)
		f.expect(request("a", 60), events.Block)
		f.restart()
	}
	equal(t, "the use", f.counter("usd").Current, 0.25)
	equal(t, "the count", f.counter("n").Current, 1)
	calls := f.calls()
	equal(t, "rows", len(calls), 1)
	equal(t, "the row", calls[0], ledger.Call{
		Time: start, Corp: "default", Profile: "default", VM: "vm-1", Call: "a", Provider: "openai", Name: "m",
		Status: ledger.Settled, InputTokens: 10, OutputTokens: 5, Cost: *cents(25),
	})
}

func TestCallIDsBelongToTheirVM(t *testing.T) {
	f := inMemory(t, dollarADay)
	f.expect(request("a", 100), events.Allow)
	other := usage("a", 0)
	other.VM = "vm-2"
	f.expect(other, events.Allow)
	f.expect(request("b", 1), events.Block)
}

func TestUnsettledHoldBecomesAnEstimateThatLateUsageCorrects(t *testing.T) {
	f := onDisk(t, dollarADay, "id: slots, event: model.request, limit: {concurrent: 1}, action: block")
	f.expect(request("a", 60), events.Allow)
	f.wait(9 * time.Minute)
	f.expect(request("a", 60), events.Allow)
	f.wait(9 * time.Minute)
	d := f.expect(request("b", 1), events.Block)
	equal(t, "the wait for a renewed hold", d.RetryAfter(), time.Minute)
	equal(t, "in_flight", d.InFlight, true)

	f.wait(time.Minute)
	equal(t, "in_flight once it is spend", f.expect(request("b", 41), events.Block).InFlight, false)
	equal(t, "spent", f.counter("usd").Spent, 0.6)
	row := f.calls()[0]
	equal(t, "the row is an estimate", row.Status == ledger.Expired && row.Estimated, true)

	f.crash()
	f.expect(usage("a", 10), events.Allow)
	f.expect(usage("a", 90), events.Allow)
	equal(t, "spent after late usage", f.counter("usd").Spent, 0.1)
	equal(t, "the row is an estimate", f.calls()[0].Estimated, false)
}

func TestAnEstimateOutlastsAnyNumberOfSettledCalls(t *testing.T) {
	f := inMemory(t, dollarADay)
	f.expect(request("slow", 60), events.Allow)
	f.wait(11 * time.Minute)
	equal(t, "settled", f.admitted(5000, func(i int) *events.SecurityEvent { return usage(i, 0) }), 5000)
	f.expect(usage("slow", 10), events.Allow)
	equal(t, "spent", f.counter("usd").Spent, 0.1)
}

func TestSpendCountsWhenTheCallWasAdmitted(t *testing.T) {
	for _, window := range []string{"window: 1m", "window: 1m, fixed: true", "calendar: hour"} {
		f := inMemory(t, "id: usd, event: model.request, action: block, limit: {cost: 1, "+window+"}")
		f.wait(59 * time.Minute)
		f.expect(request("a", 100), events.Allow)
		f.wait(50 * time.Second)
		f.expect(usage("a", 100), events.Allow)
		equal(t, window+": the wait", new(f.expect(request("b", 100), events.Block)).RetryAfter(), 10*time.Second)
	}
}

func TestUsageIsAlwaysAllowedAndCountedOnce(t *testing.T) {
	f := onDisk(t,
		"id: usd, event: [model.request, model.usage], limit: {cost: 1, window: 1d}, warn_at: [80%], action: block",
		"id: tok, event: model.request, limit: {tokens: 1000, of: 'model.input_tokens + 4 * model.output_tokens', window: 1d}, action: block",
		"id: no, event: model.usage, action: block")
	f.expect(request("a", 90), events.Allow)
	equal(t, "tokens held", f.counter("tok").Held, 170)
	equal(t, "matches of the first usage", len(f.expect(usage("a", 50), events.Allow).Matches), 1)
	equal(t, "matches, with the warning", len(f.expect(usage("no request", 150), events.Allow).Matches), 2)
	f.crash()
	equal(t, "spent", f.counter("usd").Spent, 2)
	equal(t, "tokens spent", f.counter("tok").Spent, 60)
}

func TestUncappedRequestGetsACapThatFits(t *testing.T) {
	f := inMemory(t,
		"id: tok, event: model.request, limit: {tokens: 100, window: 1h}, action: block",
		"id: watch, event: model.request, limit: {tokens: 50, window: 1h}, action: detect")
	uncapped := func(call string) *events.SecurityEvent {
		ev := request(call, 1)
		ev.Model.MaxOutputTokens = 0
		return ev
	}
	for range 2 {
		d := f.expect(uncapped("a"), events.Allow)
		equal(t, "the cap", d.MaxOutputTokens, 90)
		equal(t, "matches", len(d.Matches), 0)
	}
	equal(t, "the cap of a refusal", f.expect(uncapped("b"), events.Block).MaxOutputTokens, 0)
	f.expect(usage("a", 1), events.Allow)
	equal(t, "the next cap", f.expect(uncapped("b"), events.Allow).MaxOutputTokens, 75)
}

func TestVMEndFreesSlotsAndCallIDs(t *testing.T) {
	f := inMemory(t,
		"id: slots, event: model.request, per: [], limit: {concurrent: 1}, action: block",
		"id: life, event: model.request, limit: {cost: 1, window: lifetime}, action: block",
		"id: corp, event: model.request, per: [], limit: {cost: 9, window: 1d}, action: block")
	f.expect(request("a", 80), events.Allow)
	f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"}, events.Allow)
	f.expect(usage("a", 30), events.Allow)
	f.expect(request("a", 100), events.Allow)
	equal(t, "the new VM's use", f.counter("life").Current, 1)
	equal(t, "the corp's use", f.counter("corp").Current, 1.3)
}

func TestHoldSurvivesAReloadThatDropsItsRule(t *testing.T) {
	f := inMemory(t, dollarADay)
	f.expect(request("a", 90), events.Allow)
	f.must(f.SetRules(compile(t, "id: other, event: dns.query, action: block")))
	f.expect(usage("a", 40), events.Allow)
	f.must(f.SetRules(compile(t, dollarADay)))
	equal(t, "the use", f.counter("usd").Current, 0.4)
}

func TestUsageWithoutAHoldIsStillCounted(t *testing.T) {
	for name, before := range map[string]func(*fixture){
		"the limit came while the call ran": func(f *fixture) {
			f.must(f.SetRules(compile(t, "id: other, event: dns.query, action: block")))
			f.expect(request("a", 10), events.Allow)
			f.must(f.SetRules(compile(t, dollarADay)))
		},
		"an ended VM had used the id": func(f *fixture) {
			f.expect(usage("a", 0), events.Allow)
			f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"}, events.Allow)
		},
		"a hold of nothing expired": func(f *fixture) {
			f.expect(request("a", 0), events.Allow)
			for range 2 {
				f.wait(11 * time.Minute)
				f.Tidy()
			}
		},
	} {
		f := inMemory(t, dollarADay)
		before(f)
		f.expect(usage("a", 500), events.Allow)
		f.expect(usage("a", 500), events.Allow)
		equal(t, "the use when "+name, f.counter("usd").Current, 5)
	}
}

func TestShadowRuleCountsUsageThatItCouldNotHaveRefused(t *testing.T) {
	f := inMemory(t, "id: r, event: model.usage, limit: {cost: 1, window: 1d}, action: block, shadow: true")
	f.expect(usage("a", 200), events.Allow)
	equal(t, "the use", f.counter("r").Current, 2)
}

// modelCall is a call in the brute-force model.
type modelCall struct {
	at, expires time.Time
	cents       int
	settled     bool
}

func TestHoldsAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		window := rapid.SampledFrom([]time.Duration{time.Minute, time.Hour}).Draw(t, "window")
		f := inMemory(t, fmt.Sprintf("id: usd, event: model.request, action: block, limit: [{cost: 1, window: %s}, {concurrent: 4}]", window))
		var calls []*modelCall
		fits := func(now time.Time, amount int, slack time.Duration) bool {
			running := 0
			for _, c := range calls {
				inFlight := !c.settled && now.Before(c.expires)
				if inFlight {
					running++
				}
				if inFlight || now.Before(c.at.Add(window+slack)) {
					amount += c.cents
				}
			}
			return amount <= 100 && running < 4
		}
		for range rapid.IntRange(1, 150).Draw(t, "steps") {
			f.wait(time.Duration(rapid.Int64Range(0, window.Milliseconds()/8).Draw(t, "gap")) * time.Millisecond)
			amount := rapid.IntRange(0, 45).Draw(t, "cents")
			if len(calls) > 0 && rapid.Bool().Draw(t, "settle") {
				id := len(calls) - 1 - rapid.IntRange(0, min(len(calls)-1, 6)).Draw(t, "call")
				if f.expect(usage(id, amount), events.Allow); !calls[id].settled {
					calls[id].cents, calls[id].settled = amount, true
				}
				continue
			}
			d := f.Decide(request(len(calls), amount))
			if !d.Allowed() {
				if fits(f.now().Add(d.RetryAfter()-time.Millisecond), amount, window/60) {
					t.Fatalf("there was room before the wait was over: %s", d.AppendJSON(nil))
				}
				if !rapid.Bool().Draw(t, "retry") {
					continue
				}
				f.wait(d.RetryAfter())
				f.expect(request(len(calls), amount), events.Allow)
			}
			if !fits(f.now(), amount, 0) {
				t.Fatal("admitted over the cap")
			}
			calls = append(calls, &modelCall{at: f.now(), expires: f.now().Add(10 * time.Minute), cents: amount})
		}
	})
}
