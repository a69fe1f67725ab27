package engine_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

func TestAnUnpricedModelIsReportedOnce(t *testing.T) {
	var names []string
	f := &fixture{t: t, onUnpriced: func(provider, name string) { names = append(names, provider+"/"+name) }}
	f.open(compile(t, "id: none, event: model.request, action: block"))
	call := func(vm, name string, fallbacks ...string) {
		ev := gpt4o(events.ModelRequest, "a", 1, 1)
		ev.VM, ev.Model.Name, ev.Model.Fallbacks = vm, name, fallbacks
		f.expect(ev, events.Block)
	}
	call("vm-1", "gpt-4o")
	call("vm-1", "new")
	call("vm-2", "new")
	equal(t, "reported", fmt.Sprint(names), "[openai/new]")
	for i := range 100 {
		call("vm-1", fmt.Sprint("flood-", i))
	}
	equal(t, "reported of one VM", len(names), 32)
	call("vm-2", "gpt-4o", "other")
	equal(t, "reported after a flood", fmt.Sprint(names[32:]), "[openai/other]")
}

func TestARoutersFallbackIsNotFree(t *testing.T) {
	f := onDisk(t, dollarADay)
	ev := gpt4o(events.ModelRequest, "a", 1000, 100)
	ev.Model.Provider, ev.Model.Name = "openrouter", "google/gemini-2.0-flash-exp:free"
	f.expect(ev, events.Allow)
	ev = gpt4o(events.ModelUsage, "a", 1000, 100)
	ev.Model.Provider, ev.Model.Name = "openrouter", "acme/unlisted"
	equal(t, "flagged", f.expect(ev, events.Allow).UnknownModel, true)
	equal(t, "spent", f.counter("usd").Spent, 0.03)
}

func TestASubscriptionCallStaysMarkedAndCounts(t *testing.T) {
	f := onDisk(t, dollarADay, "id: plan, event: model.usage, match: model.subscription, action: detect")
	for _, call := range []string{"settled", "expired", "paid"} {
		ev := gpt4o(events.ModelRequest, call, 1000, 100)
		ev.Model.Subscription = call != "paid"
		f.expect(ev, events.Allow)
	}
	f.crash()
	equal(t, "matches on a plan", len(f.expect(gpt4o(events.ModelUsage, "settled", 1000, 100), events.Allow).Matches), 1)
	equal(t, "matches otherwise", len(f.expect(gpt4o(events.ModelUsage, "paid", 1000, 100), events.Allow).Matches), 0)
	f.wait(time.Hour)
	f.Tidy()
	equal(t, "spent", f.counter("usd").Spent, 0.0105)
	equal(t, "rows", len(f.calls()), 3)
	for _, row := range f.calls() {
		equal(t, row.Call+" is marked", row.Subscription, row.Call != "paid")
	}
}
