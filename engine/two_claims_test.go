package engine_test

import (
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func TestUsageUnderANewKeyStillSettlesItsHold(t *testing.T) {
	const limit = `id: r, per: [vm, model.name], limit: {cost: 1, window: 1h}, action: block, `
	for name, c := range map[string]struct {
		rule    string
		between func(*fixture)
	}{
		"the rule moves to usage": {limit + "event: model.request", func(f *fixture) { f.must(f.SetRules(compile(t, limit+"event: model.usage"))) }},
		"its steps lapse": {
			limit + "event: [model.request, model.usage], after: [{event: http.request}], within: 1m, lock: 1m",
			func(f *fixture) { f.wait(2 * time.Minute) },
		},
	} {
		f := inMemory(t, c.rule)
		f.expect(same(0), events.Allow)
		asked := request(1, 60)
		f.expect(asked, events.Allow)
		c.between(f)
		used := usage(1, 60)
		used.Model.Name = "other"
		f.expect(used, events.Allow)
		counters, _ := f.Counters(engine.CounterFilter{Key: map[string]string{"model.name": asked.Model.Name}}, 0)
		if len(counters) != 1 || counters[0].Spent != 0.6 || counters[0].Held != 0 {
			t.Errorf("%s: the call's counters are %+v", name, counters)
		}
	}
}

// A call that expired at no cost has no hold, so its usage claims the limit by key. A
// second such claim, for the lock, would move or drop the counter under the first.
func TestLateUsageIsCountedAfterItsRulesStepsLapse(t *testing.T) {
	const rule = `id: r, event: [model.request, model.usage], limit: {cost: 1, window: 1h}, lock: 1m, action: block, `
	for name, c := range map[string]struct {
		per   string
		cents int
	}{
		"the lock has another key":      {"[vm, event.type]", 60},
		"the new counter is left empty": {"[vm]", 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := inMemory(t, rule+"after: [{event: http.request}], within: 1m, per: "+c.per)
			f.expect(same(0), events.Allow)
			f.expect(request(1, 0), events.Allow)
			f.wait(20 * time.Minute)
			f.Tidy() // expires the hold
			f.wait(2 * time.Minute)
			f.Tidy() // frees its counter
			f.expect(usage(1, c.cents), events.Allow)
			equal(t, "the spend", f.counter("r").Spent, float64(c.cents)/100)
		})
	}
}
