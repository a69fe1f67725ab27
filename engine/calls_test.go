package engine_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func TestAReusedCallIDDoesNotSkipTheRules(t *testing.T) {
	f := onDisk(t, dollarADay)
	f.expect(request("a", 60), events.Allow)
	f.crash()
	if d := f.expect(request("a", 1), events.Block); !strings.Contains(d.Error, "still in flight") {
		t.Errorf("got %s", d.AppendJSON(nil))
	}
	renewal := request("a", 60)
	renewal.Model.CanWait = true
	f.expect(renewal, events.Allow)
	f.expect(usage("a", 60), events.Allow)
	f.wait(time.Minute)
	equal(t, "the rule that refuses", f.expect(request("a", 60), events.Block).Matches[0].Rule, "usd")
}

func TestARenewalAfterVMEndOpensNothing(t *testing.T) {
	f := onDisk(t, dollarADay)
	f.expect(request("a", 30), events.Allow)
	f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"}, events.Allow)
	f.crash()
	f.wait(time.Hour)
	f.expect(request("a", 30), events.Block)
	equal(t, "the use", f.counter("usd").Current, 0.3)
}

func TestANewLimitFindsACallByItsLabels(t *testing.T) {
	for label, estimate := range map[string]float64{"team": 0.6, "token": 0} {
		f := onDisk(t, dollarADay)
		labelled := func(ev *events.SecurityEvent) *events.SecurityEvent {
			ev.Labels = map[string]string{label: "blue"}
			return ev
		}
		f.expect(labelled(request("a", 60)), events.Allow)
		f.must(f.SetRules(compile(t, dollarADay, "id: new, event: model.request, per: [labels."+label+"], limit: {cost: 1, window: 1d}, action: block")))
		f.restart()
		f.wait(10 * time.Minute)
		equal(t, "the estimate by "+label, f.counter("new").Spent, estimate)
		f.expect(labelled(usage("a", 20)), events.Allow)
		f.expect(labelled(request("b", 5)), events.Allow)
		equal(t, "the use by "+label, f.counter("new").Current, 0.25)
	}
}

func TestCallRecordsOfFormatOneLoad(t *testing.T) {
	f := onDisk(t, dollarADay)
	f.expect(usage("estimate", 30), events.Allow)
	record := func(id, status string, cost float64, until time.Duration) ledger.State {
		return ledger.State{Kind: "call", Key: []byte("default.4.vm-1." + id), Value: fmt.Appendf(nil,
			`{"row":{"time":"2026-01-05T10:00:00Z","corp":"default","profile":"default","vm":"vm-1","call":%q,"provider":"openai","name":"m",`+
				`"status":%q,"input_tokens":10,"output_tokens":40,"cache_read_tokens":0,"cache_write_tokens":0,"cost_usd":%v,"estimated":true},`+
				`"holds":[{"table":1,"key":"awdkZWZhdWx0BHZtLTE=","amount":%.0f}],"until":%d,"output_cap":40}`,
			id, status, cost, cost*1e9, start.Add(until).UnixNano())}
	}
	f.must(f.journal.Append(ledger.Entry{State: []ledger.State{
		record("open", "held", 0.5, 10*time.Minute), record("estimate", "expired", 0.3, 24*time.Hour),
	}}).Wait())
	f.restart()
	equal(t, "the renewal's cap", f.expect(request("open", 50), events.Allow).MaxOutputTokens, 40)
	equal(t, "the use", f.counter("usd").Current, 0.8)
	f.expect(usage("open", 20), events.Allow)
	f.expect(usage("estimate", 5), events.Allow)
	equal(t, "the use once settled", f.counter("usd").Current, 0.25)
}

func TestAReloadSetsABucketsRateAtOnce(t *testing.T) {
	bucket := func(limit string) string { return "id: r, event: http.request, action: block, limit: {" + limit + "}" }
	for _, before := range []string{"count: 1000, window: 1m, burst: 10", "count: 1440, window: 1d, burst: 10", "count: 10, window: 1d"} {
		f := onDisk(t, bucket(before))
		equal(t, "the first burst", f.admitted(20, same), 10)
		f.must(f.Checkpoint())
		f.must(f.SetRules(compile(t, bucket("count: 1, window: 1m, burst: 10"))))
		f.restart()
		f.wait(2 * time.Minute)
		equal(t, "admitted two minutes after "+before, f.admitted(20, same), 2)
	}
}

func TestOneVMCannotFillASmallTable(t *testing.T) {
	f := inMemory(t, "id: r, event: http.request, per: [vm, http.host], limit: {count: 1, window: 1h}, max_total_keys: 100, action: block")
	f.admitted(500, func(i int) *events.SecurityEvent { return get("noisy", fmt.Sprint(i, ".test")) })
	equal(t, "admitted", f.admitted(40, func(i int) *events.SecurityEvent { return get("quiet", fmt.Sprint(i, ".test")) }), 40)
}

func TestAFullTableOfLocksRefusesNoEventThatDoesNotMatch(t *testing.T) {
	f := inMemory(t, `id: r, event: http.request, match: 'http.host == "canary.test"', lock: 1h, max_total_keys: 4, action: block`)
	equal(t, "admitted", f.admitted(20, func(i int) *events.SecurityEvent { return get(fmt.Sprint(i), "canary.test") }), 0)
	f.expect(get("innocent", "a.test"), events.Allow)
}

func TestAnExplanationLeavesACountersFigures(t *testing.T) {
	f := inMemory(t, `id: r, event: http.request, limit: {count: 'profile == "big" ? 1000 : 2', window: 1h}, action: block`)
	f.expect(same(0), events.Allow)
	ev := same(0)
	ev.Profile = "big"
	_, err := f.Explain(ev)
	f.must(err)
	counters, _ := f.Counters(engine.CounterFilter{}, 0)
	equal(t, "the maximum", counters[0].Max, 2)
}
