package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

// gpt4o costs $2.50 for a million tokens in, and $10 out.
func gpt4o(kind events.Type, call string, input, output int64) *events.SecurityEvent {
	m := &events.Model{Call: call, Provider: "openai", Name: "gpt-4o", InputTokens: input, OutputTokens: output}
	if kind == events.ModelRequest {
		m.MaxOutputTokens, m.OutputTokens = output, 0
	}
	return &events.SecurityEvent{Type: kind, VM: "vm-1", Model: m}
}

func TestCallsWithoutACostArePriced(t *testing.T) {
	f := onDisk(t, dollarADay, "id: dear, event: model.request, match: 'model.cost_usd > 0.5', action: ask")
	f.expect(gpt4o(events.ModelRequest, "dear", 1000, 60_000), events.Ask)
	f.expect(gpt4o(events.ModelRequest, "a", 1000, 10_000), events.Allow)
	equal(t, "held", f.counter("usd").Held, 0.1025)

	done := gpt4o(events.ModelUsage, "a", 1000, 100)
	done.Model.Name = "gpt-4o-2099-01-01"
	equal(t, "flagged, though the request's model has a price", f.expect(done, events.Allow).UnknownModel, false)
	equal(t, "spent", f.counter("usd").Spent, 0.0035)

	done.Model.Call = "b"
	equal(t, "flagged", f.expect(done, events.Allow).UnknownModel, true)
	row := f.calls()[1]
	equal(t, "an unknown model is dear and flagged", row.Cost > f.calls()[0].Cost && row.UnknownModel, true)
}

func TestLoweringTheOutputCap(t *testing.T) {
	const rule = "id: usd, event: model.request, action: block, limit: {cost: 0.1, window: 1d"
	inMemory(t, rule+"}").expect(gpt4o(events.ModelRequest, "a", 4000, 32_000), events.Block)

	f := inMemory(t, rule+", lower_output: true}")
	equal(t, "the cap of a request that fits", f.expect(gpt4o(events.ModelRequest, "a", 4000, 1000), events.Allow).MaxOutputTokens, 0)
	three := gpt4o(events.ModelRequest, "b", 4000, 96_000)
	three.Model.Choices = 3
	equal(t, "the cap over three choices", f.expect(three, events.Allow).MaxOutputTokens, 6999)
	f.expect(gpt4o(events.ModelUsage, "b", 4000, 4000), events.Allow)

	d := f.expect(gpt4o(events.ModelRequest, "c", 4000, 32_000), events.Block)
	equal(t, "the refused amount, at the floor", d.Matches[0].Amount, 0.03048)
	equal(t, "in_flight", d.InFlight, true)
	f.expect(gpt4o(events.ModelUsage, "a", 4000, 500), events.Allow)
	equal(t, "the last cap", f.expect(gpt4o(events.ModelRequest, "c", 4000, 32_000), events.Allow).MaxOutputTokens, 2500)
	equal(t, "the use", f.counter("usd").Current, 0.1)
}

func TestAStrictLimitJudgesTheLoweredCap(t *testing.T) {
	f := inMemory(t,
		"id: a, event: model.request, action: block, limit: {tokens: 5000, window: 1d}",
		"id: b, event: model.request, action: block, limit: {tokens: 3000, window: 1d, lower_output: 10}")
	equal(t, "the cap", f.expect(gpt4o(events.ModelRequest, "a", 1000, 32_000), events.Allow).MaxOutputTokens, 2000)
	equal(t, "held by the strict limit", f.counter("a").Held, 3000)
}

func TestOneKeyHasOneNameAcrossRestarts(t *testing.T) {
	f := onDisk(t, "id: usd, event: model.request, per: [credential], limit: {cost: 1, window: 1d}, action: block")
	with := func(key, call string) *events.SecurityEvent {
		ev := request(call, 100)
		ev.Credential = events.Digest(key)
		return ev
	}
	f.expect(with("one", "a"), events.Allow)
	f.restart()
	f.wait(time.Second)
	f.expect(with("one", "b"), events.Block)
	f.expect(with("two", "b"), events.Allow)
	if name := f.calls()[0].Credential; !strings.HasPrefix(name, "key:") || strings.Contains(events.Digest("one"), name[4:]) {
		t.Errorf("the ledger has %s", name)
	}
}
