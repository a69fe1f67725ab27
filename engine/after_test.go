package engine_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

const (
	afterRead = `id: r, action: block, within: 1m, after: {event: mcp.request, match: mcp.tool == "read"}, `
	getAfter  = afterRead + "event: http.request"
)

func named(id string, ev *events.SecurityEvent) *events.SecurityEvent {
	ev.ID = id
	return ev
}

func TestTheMatchTheDetectionAndExplainNameTheSteps(t *testing.T) {
	f := onDisk(t, `id: r, action: block, within: 1m, event: http.request,
		after: [{event: mcp.request, match: mcp.tool == "list"}, {event: mcp.request, match: mcp.tool == "read"}]`)
	f.expect(named("the-first-event", tool("list", nil)), events.Allow)
	f.wait(10 * time.Second)
	x, err := f.Explain(tool("read", nil))
	f.must(err)
	if steps := x.Rules[0].After; steps[0].Reached.Event != "the-first-event" || steps[1].Reached != nil || !steps[1].Matches {
		t.Errorf("explained as %+v", steps)
	}
	f.expect(same(0), events.Allow)
	f.expect(named("second", tool("read", nil)), events.Allow)
	f.crash()

	want := fmt.Sprint([]events.Step{{Event: "the-first-event", Time: start}, {Event: "second", Time: f.now()}})
	d := f.expect(same(0), events.Block)
	equal(t, "the wait", d.RetryAfter(), 50*time.Second)
	equal(t, "the reason", d.Reason, "r: the rule matches, after event the-first-event at 2026-01-05T10:00:00Z and second at 2026-01-05T10:00:10Z")
	sent, _, err := events.ParseDecisions(nil, d.AppendJSON(nil))
	f.must(err)
	equal(t, "the match's steps", fmt.Sprint(sent[0].Matches[0].After), want)
	equal(t, "the detection's steps", fmt.Sprint(f.detections()[0].After), want)
}

func TestAFloodOfKeysErasesNoProgress(t *testing.T) {
	f := onDisk(t, `id: r, action: block, within: 1h, max_keys: 4, event: http.request, by: [vm, http.host],
		after: {event: mcp.request, match: mcp.tool == "read", by: [vm, mcp.arguments.host]},
		until: {event: mcp.request, match: mcp.tool == "done", by: [vm, mcp.arguments.host]}`)
	host := func(i int) map[string]any { return map[string]any{"host": fmt.Sprint(i, ".test")} }
	for i := range 500 {
		f.expect(tool("read", host(i)), events.Allow)
	}
	f.expect(tool("done", host(499)), events.Allow)
	equal(t, "the keys", f.Stats().Rules[0].Keys.Keys, 5)
	f.crash()
	equal(t, "the requests admitted", f.admitted(499, func(i int) *events.SecurityEvent { return get("vm-1", fmt.Sprint(i, ".test")) }), 0)
	f.expect(get("vm-2", "1.test"), events.Allow)
}

func TestAFloodHidesNoStepFromOtherVMs(t *testing.T) {
	f := inMemory(t, `id: r, action: block, within: 1h, max_keys: 4, event: http.request, by: [http.host], after: {event: mcp.request, by: [mcp.tool]}`)
	equal(t, "the steps admitted", f.admitted(50, func(i int) *events.SecurityEvent { return tool(fmt.Sprint(i, ".test"), nil) }), 4)
	equal(t, "the requests admitted", f.admitted(50, func(i int) *events.SecurityEvent { return get("vm-2", fmt.Sprint(i, ".test")) }), 46)
}

func TestAStepThatCannotBeKeptOrEvaluatedAppliesTheAction(t *testing.T) {
	f := inMemory(t, getAfter+", max_total_keys: 2")
	equal(t, "the steps admitted", f.admitted(9, func(i int) *events.SecurityEvent {
		ev := tool("read", nil)
		ev.VM = fmt.Sprint("vm-", i)
		return ev
	}), 3)

	f = inMemory(t, `id: r, action: block, within: 1m, event: http.request, match: labels.a == "b", after: {event: mcp.request, match: mcp.arguments.path == "/x"}`)
	if d := f.expect(tool("read", nil), events.Block); !strings.Contains(d.Reason, "cannot be evaluated: step 1: match: ") {
		t.Error(d.Reason)
	}
	// The rule's own match is at fault only once the rule applies.
	f.expect(same(0), events.Allow)
	f.expect(tool("read", map[string]any{"path": "/x"}), events.Allow)
	f.expect(same(0), events.Block)
}

func TestRulesThatExcludeEachOtherHoldInARace(t *testing.T) {
	const wall = `id: %[1]s, action: block, within: 1h, event: mcp.request, match: mcp.tool == "%[1]s", after: {event: mcp.request, match: mcp.tool == "%[2]s"}`
	f := inMemory(t, fmt.Sprintf(wall, "a", "b"), fmt.Sprintf(wall, "b", "a"))
	const vms = 3000
	var admitted, arrived atomic.Int64
	var wg sync.WaitGroup
	for _, name := range []string{"a", "b"} {
		wg.Go(func() {
			for vm := range int64(vms) {
				ev := tool(name, nil)
				ev.VM = fmt.Sprint("vm-", vm)
				// The two wait a moment for each other, so that they do race.
				arrived.Add(1)
				for spins := 0; arrived.Load() < 2*(vm+1) && spins < 100_000; spins++ {
					continue
				}
				if f.Decide(ev).Verdict == events.Allow {
					admitted.Add(1)
				}
			}
		})
	}
	wg.Wait()
	equal(t, "the calls admitted", admitted.Load(), vms)
}

func TestALockOutlastsTheSteps(t *testing.T) {
	for _, limit := range []string{"", ", limit: {count: 0, window: 1s}"} {
		f := inMemory(t, getAfter+", lock: 1h"+limit)
		f.expect(same(0), events.Allow)
		f.expect(tool("read", nil), events.Allow)
		f.expect(same(0), events.Block)
		f.wait(59 * time.Minute)
		equal(t, "the wait", f.expect(same(0), events.Block).RetryAfterMS, 60_000)
		f.wait(time.Minute)
		f.expect(same(0), events.Allow)
	}
}

func TestABudgetCountsOnlyAfterItsSteps(t *testing.T) {
	f := inMemory(t, afterRead+"event: model.request, limit: {cost: 1, window: 1d}")
	f.expect(request("early", 500), events.Allow)
	f.expect(usage("unannounced", 500), events.Allow)
	f.expect(tool("read", nil), events.Allow)
	f.expect(usage("early", 500), events.Allow)
	f.expect(request("fits", 60), events.Allow)
	f.expect(usage("unannounced too", 30), events.Allow)
	f.expect(request("too much", 20), events.Block)
}

func TestAnApprovedEventIsAStep(t *testing.T) {
	f := inMemory(t, getAfter, "id: ask, event: mcp.request, action: ask")
	d := f.expect(tool("read", nil), events.Ask)
	f.expect(same(0), events.Allow)
	_, err := f.Approve(d.Ask, "someone", 0)
	f.must(err)
	f.expect(tool("read", nil), events.Allow)
	f.expect(same(0), events.Block)
}

func TestProgressIsListedAndResetButNotToppedUp(t *testing.T) {
	f := inMemory(t, getAfter)
	f.expect(tool("read", nil), events.Allow)
	if c := f.counter("r"); c.Measure != "steps" || c.Current != 1 || c.Max != 1 || c.VM != "vm-1" || !c.Reset.Equal(start.Add(time.Minute)) {
		t.Errorf("listed as %+v", c)
	}
	for _, vm := range []string{"vm-1", "vm-2"} {
		if _, _, err := f.Grant(engine.CounterFilter{Rule: "r", VM: vm}, "1", ""); err == nil {
			t.Errorf("%s was topped up", vm)
		}
	}
	_, err := f.Reset(engine.CounterFilter{Rule: "r"}, "")
	f.must(err)
	f.expect(same(0), events.Allow)
}

func TestAJoinedSecretMatchesAndIsNotShown(t *testing.T) {
	f := inMemory(t, `id: r, action: block, within: 1m, event: http.request, by: [user], after: {event: mcp.request, by: [mcp.arguments.token]}`)
	f.expect(tool("read", map[string]any{"token": "hunter2"}), events.Allow)
	ev := same(0)
	ev.User = "hunter2"
	f.expect(ev, events.Block)
	if key := f.counter("r").Key["user"]; !strings.HasPrefix(key, "[redacted]#") {
		t.Errorf("the key is %q", key)
	}
}

func TestAStepThatReadsTheSizeAsksForIt(t *testing.T) {
	f := inMemory(t, `id: r, action: block, within: 1m, event: signal, after: {event: http.request, match: http.bytes > 9}`)
	ev := same(0)
	ev.HTTP.Unsized = true
	equal(t, "needs_size", f.Decide(ev).NeedsSize, true)
}
