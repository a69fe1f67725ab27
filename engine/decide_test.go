package engine_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func TestRacersGetExactlyTheAllowance(t *testing.T) {
	for _, limit := range []string{
		"count: 500, window: 1m", "count: 500, window: 1m, fixed: true", "count: 1, window: 1m, burst: 500",
		"count: 500, calendar: day", "count: 500, window: lifetime", "distinct: 500, of: http.host, window: 1m",
	} {
		t.Run(limit, func(t *testing.T) {
			f := inMemory(t,
				"id: all, event: http.request, per: [], action: block, limit: {"+limit+"}",
				"id: each, event: http.request, action: block, limit: {count: 1000, window: 1h}")
			var admitted atomic.Int64
			var wg sync.WaitGroup
			for g := range 64 {
				wg.Go(func() {
					admitted.Add(int64(f.admitted(50, func(i int) *events.SecurityEvent {
						return get("vm-"+strconv.Itoa(g), fmt.Sprintf("h%d-%d.test", g, i))
					})))
				})
			}
			wg.Wait()
			equal(t, "admitted", admitted.Load(), 500)
			counters, _ := f.Counters(engine.CounterFilter{Rule: "each"}, 0)
			var charged float64
			for _, c := range counters {
				charged += c.Spent
			}
			equal(t, "the charge to the other limit", charged, 500)
		})
	}
}

func TestDecisionCarriesItsFigures(t *testing.T) {
	f := inMemory(t, "id: burst, event: http.request, per: [vm, http.host], limit: {count: 2, window: 1m}, action: block, severity: high")
	quota := f.expect(same(0), events.Allow).Quota
	equal(t, "the quota", quota, events.Quota{Rule: "burst", Limit: 2, Remaining: 1, Reset: start.Add(time.Minute)})
	f.wait(10 * time.Second)
	f.expect(same(0), events.Allow)
	ev := same(0)
	ev.ID = "e3"
	d := f.Decide(ev)
	equal(t, "the decision", string(d.AppendJSON(nil)), `{"event":"e3","verdict":"block","reason":"burst: 2 of 2 used in 1m by vm-1 under a.test",`+
		`"retry_after_ms":50000,"quota":{"rule":"burst","limit":2,"remaining":0,"reset":"2026-01-05T10:01:10Z"},"matches":[{"rule":"burst",`+
		`"action":"block","severity":"high","key":{"http.host":"a.test","vm":"vm-1"},"measure":"count","current":2,"amount":1,"max":2,"window":"1m","first":true}]}`)

	equal(t, "first on a repeat", f.Decide(same(0)).Matches[0].First, false)
	f.wait(d.RetryAfter())
	f.expect(same(0), events.Allow)
	equal(t, "first on the next crossing", f.Decide(same(0)).Matches[0].First, true)
}

func TestWaitIsTheLongestOfTheRefusals(t *testing.T) {
	short := "id: short, event: http.request, limit: {count: 1, window: 1s}, action: block"
	long := "id: long, event: http.request, limit: {count: 1, window: 1h}, action: block"
	for _, order := range [][]string{{short, long}, {long, short}} {
		f := inMemory(t, order...)
		f.expect(same(0), events.Allow)
		d := f.expect(same(0), events.Block)
		equal(t, "the wait", d.RetryAfter(), time.Hour)
		equal(t, "the cause", d.Cause().Rule, "long")
		equal(t, "the quota's rule", d.Quota.Rule, "long")
	}
}

func TestAttemptsAreChargedWhenRefused(t *testing.T) {
	f := inMemory(t,
		"id: tries, event: http.request, limit: {count: 2, window: 1m, counts: attempts}, action: block",
		`id: bad, event: http.request, match: 'http.host == "bad.test"', action: block`)
	f.expect(get("vm-1", "bad.test"), events.Block)
	f.wait(10 * time.Second)
	f.expect(get("vm-1", "bad.test"), events.Block)
	f.wait(10 * time.Second)
	d := f.expect(same(0), events.Block)
	equal(t, "the wait, with this attempt counted", d.RetryAfter(), 50*time.Second)
	f.wait(d.RetryAfter())
	f.expect(same(0), events.Allow)
}

func TestShadowCountsAsIfEnforcing(t *testing.T) {
	f := inMemory(t,
		"id: shadow, event: http.request, limit: {count: 2, window: 1m}, action: block, shadow: true",
		"id: watch, event: http.request, limit: {count: 2, window: 1m}, action: detect")
	equal(t, "admitted", f.admitted(5, same), 5)
	equal(t, "the shadow rule's use", f.counter("shadow").Spent, 2)
	equal(t, "the detecting rule's use", f.counter("watch").Spent, 5)
	equal(t, "the quota", f.Decide(same(0)).Quota, events.Quota{})
}

func TestLock(t *testing.T) {
	f := inMemory(t, "id: r, event: http.request, limit: {count: 1, window: 1s}, lock: 10m, action: block")
	f.expect(same(0), events.Allow)
	equal(t, "the wait", new(f.expect(same(0), events.Block)).RetryAfter(), 10*time.Minute)
	f.wait(4 * time.Minute)
	d := f.expect(same(0), events.Block)
	equal(t, "the wait, which a repeat does not extend", d.RetryAfter(), 6*time.Minute)
	equal(t, "the reason", d.Reason, "r: vm-1 is locked until 2026-01-05T10:10:00Z")
	f.wait(6 * time.Minute)
	f.expect(same(0), events.Allow)
}

func TestLockWithoutALimit(t *testing.T) {
	f := inMemory(t, `id: canary, event: http.request, match: 'http.host == "canary.test"', lock: 1h, action: block`)
	f.expect(same(0), events.Allow)
	equal(t, "the wait for the match itself", f.expect(get("vm-1", "canary.test"), events.Block).RetryAfterMS, 0)
	equal(t, "the wait for other events", new(f.expect(same(0), events.Block)).RetryAfter(), time.Hour)
	f.expect(get("vm-2", "a.test"), events.Allow)
	f.wait(time.Hour)
	f.expect(same(0), events.Allow)
}

func TestEachLimitHasItsOwnKeyConditionAndFigure(t *testing.T) {
	f := inMemory(t, `id: r, event: http.request, action: block, limit: [
	    {name: host, count: 'vm == "big" ? 4 : 2', window: 1m, per: [vm, http.host]},
	    {name: slow, count: 1, window: 1m, per: [], when: 'http.host == "slow.test"'}]`)
	equal(t, "admitted", f.admitted(9, same), 2)
	equal(t, "admitted for the big VM", f.admitted(9, func(int) *events.SecurityEvent { return get("big", "a.test") }), 4)
	equal(t, "admitted to the slow host", f.admitted(9, func(i int) *events.SecurityEvent { return get(strconv.Itoa(i), "slow.test") }), 1)
}

func TestFractionsAddUpExactly(t *testing.T) {
	f := inMemory(t, "id: r, event: signal, limit: {sum: 1, of: signal.value, window: 1m}, action: block")
	equal(t, "admitted", f.admitted(12, func(int) *events.SecurityEvent {
		return &events.SecurityEvent{Type: events.SignalReport, Signal: &events.Signal{Value: 0.1}}
	}), 10)
}

func TestRuleThatCannotBeEvaluatedAppliesItsAction(t *testing.T) {
	for _, broken := range []string{
		"match: 'mcp.arguments.x == 1'",
		"per: [mcp.arguments.x], limit: {count: 5, window: 1m}",
		"limit: {sum: 5, of: mcp.arguments.x, window: 1m}",
		"limit: {sum: 5, of: mcp.arguments.negative, window: 1m}",
		"limit: {count: mcp.arguments.x, window: 1m}",
		"limit: {count: 5, window: 1m, when: 'mcp.arguments.x == 1'}",
	} {
		for action, verdict := range map[string]events.Verdict{"detect": events.Allow, "ask": events.Ask, "block": events.Block} {
			f := inMemory(t, "id: r, event: mcp.request, action: "+action+", "+broken)
			if d := f.expect(tool("t", map[string]any{"negative": -1.0}), verdict); d.Matches[0].Error == "" || d.RetryAfterMS != 0 {
				t.Errorf("%s: got %s", broken, d.AppendJSON(nil))
			}
		}
	}
}

func TestWarningsComeOncePerMark(t *testing.T) {
	f := inMemory(t, "id: r, event: http.request, limit: {count: 10, window: 1m}, warn_at: [50%, 80%], action: block")
	var warned []string
	for i := range 10 {
		for _, m := range f.expect(same(0), events.Allow).Matches {
			warned = append(warned, fmt.Sprintf("%g%% %s at %d", m.WarnAt, m.Action, i+1))
		}
	}
	equal(t, "the warnings", strings.Join(warned, ", "), "50% detect at 5, 80% detect at 8")
}

func TestVMEndResetsOnlyItsOwnLifetimeCounters(t *testing.T) {
	f := onDisk(t,
		"id: life, event: http.request, limit: {count: 1, window: lifetime}, action: block",
		"id: day, event: http.request, limit: {count: 2, window: 1d}, action: block")
	end := func() { f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"}, events.Allow) }
	f.expect(same(0), events.Allow)
	f.expect(get("vm-2", "a.test"), events.Allow)
	equal(t, "the wait", f.expect(same(0), events.Block).RetryAfterMS, 0)
	f.restart()
	end()
	f.crash()
	f.expect(get("vm-2", "a.test"), events.Block)
	f.expect(same(0), events.Allow)
	end()
	equal(t, "the cause", new(f.expect(same(0), events.Block)).Cause().Rule, "day")
}

func TestReloadNeverHandsOutAFreshAllowance(t *testing.T) {
	const r = "id: r, event: http.request, action: block, limit: "
	f := inMemory(t, r+"[{count: 100, window: 1s}, {count: 3, window: 1h}]")
	equal(t, "admitted", f.admitted(9, same), 3)
	f.wait(time.Minute)
	for _, step := range []struct {
		rule string
		more int
	}{
		{r + "[{count: 3, window: 1h}, {count: 100, window: 1s}]", 0},
		{r + "{count: 5, window: 1h}", 2},
		{"id: other, event: dns.query, action: block", 9},
		{r + "{count: 5, window: 1h}", 0},
		{r + "{count: 6, calendar: day}", 1},
		{r + "[{count: 100, window: 2s}, {count: 7, window: 2d}]", 1},
	} {
		f.must(f.SetRules(compile(t, step.rule)))
		equal(t, "admitted under "+step.rule, f.admitted(9, same), step.more)
	}
}

func TestReloadUnderLoad(t *testing.T) {
	const rule = "id: r, event: http.request, per: [], action: block, limit: {count: 1000, window: %dh}"
	f := inMemory(t, fmt.Sprintf(rule, 1))
	var admitted atomic.Int64
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() { admitted.Add(int64(f.admitted(500, same))) })
	}
	for i := range 20 {
		f.must(f.SetRules(compile(t, fmt.Sprintf(rule, 1+i%2))))
	}
	wg.Wait()
	equal(t, "admitted", admitted.Load(), 1000)
}

func TestRequestBodies(t *testing.T) {
	f := inMemory(t, `id: r, event: signal, match: 'corp != "acme" || origin != "h1"', action: block`)
	const ok = `{"type":"signal","id":"a","origin":"forged"}`
	const allowed = `{"event":"a","verdict":"allow"}`
	for body, want := range map[string]string{
		ok:               allowed,
		"\uFEFF" + ok:    allowed,
		"\t[ ]":          `[]`,
		``:               `{"verdict":"block","error":"bad JSON at byte 1: unexpected EOF"}`,
		`[` + ok + `] x`: `{"verdict":"block","error":"bad JSON at event 2 of the array: something follows the array"}`,
		`[{"type":"signal","corp":"b"}, 1, {"vm":"a","vm":"b"},` + ok + `]`: `[{"verdict":"block","error":"the event claims another corp than \"acme\", which it was sent for"},` +
			`{"verdict":"block","error":"an event must be a JSON object"},{"verdict":"block","error":"the field \"vm\" appears twice"},` + allowed + `]`,
		`[` + strings.Repeat(ok+",", events.MaxBatch) + ok + `]`: `{"verdict":"block","error":"the array has more than the limit of 1024 events"}`,
	} {
		reply := f.BeginJSON([]byte(body), engine.Sender{Corp: "acme", Origin: "h1"})
		equal(t, "the reply", string(reply.AppendJSON(nil)), want)
	}
}

func TestRewritingAKeyKeepsItsCounters(t *testing.T) {
	const r = "id: r, event: http.request, action: block, limit: {count: 1, window: 1h}, per: "
	f := inMemory(t, r+`[http.path, vm, 'http.host+"x"']`)
	f.expect(same(0), events.Allow)
	f.must(f.SetRules(compile(t, r+`["http.host + 'x'", http.path, vm]`)))
	f.expect(same(0), events.Block)
}

func TestAKnownValuePassesALoweredLimit(t *testing.T) {
	const r = "id: r, event: http.request, action: block, limit: {of: http.host, window: 1h, distinct: "
	f := inMemory(t, r+"2}")
	f.expect(get("vm-1", "a.test"), events.Allow)
	f.expect(get("vm-1", "b.test"), events.Allow)
	f.must(f.SetRules(compile(t, r+"1}")))
	f.expect(get("vm-1", "a.test"), events.Allow)
	f.expect(get("vm-1", "c.test"), events.Block)
}
