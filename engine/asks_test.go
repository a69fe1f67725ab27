package engine_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const askAlways = "id: ask, event: mcp.request, per: [vm, mcp.tool], action: ask"

func remove(path string) *events.SecurityEvent { return tool("remove", map[string]any{"path": path}) }

func (f *fixture) ask(ev *events.SecurityEvent) string {
	f.t.Helper()
	return f.expect(ev, events.Ask).Ask
}

func (f *fixture) approve(id string, span time.Duration) {
	f.t.Helper()
	_, err := f.Approve(id, "ops", span)
	f.must(err)
}

// poll is a host's wait that the engine does not get to hold.
func (f *fixture) poll(wait events.AskWait) events.AskState {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return f.Await(ctx, "default", wait)
}

func (f *fixture) askRows() []ledger.Ask {
	return rows(f, func(r *ledger.Reader) (*ledger.Cursor[ledger.Ask], error) {
		return r.Asks(context.Background(), ledger.AskFilter{})
	})
}

func TestApprovalIsForThatEventOnce(t *testing.T) {
	f := onDisk(t, askAlways, "id: n, event: mcp.request, limit: {count: 9, window: 1h}, action: block")
	id := f.ask(remove("/a"))
	equal(t, "the ask of an identical event", f.ask(remove("/a")), id)
	equal(t, "its count", f.Asks()[0].Count, 2)
	f.crash()

	var approvals, released atomic.Int64
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(func() {
			if _, err := f.Approve(id, "ops", 0); err == nil {
				approvals.Add(1)
			} else if !errors.Is(err, engine.ErrAnswered) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	f.crash()
	f.ask(remove("/b"))
	other := remove("/a")
	other.VM = "vm-2"
	f.ask(other)
	for range 16 {
		wg.Go(func() { released.Add(int64(f.admitted(1, func(int) *events.SecurityEvent { return remove("/a") }))) })
	}
	wg.Wait()
	equal(t, "approvals, releases and charges", [3]int64{approvals.Load(), released.Load(), int64(f.counter("n").Spent)}, [3]int64{1, 1, 1})

	f.crash()
	f.ask(remove("/a"))
	row := f.askRows()[0]
	equal(t, "the row is an approval by ops that was used", row.Status == events.AskApproved && row.By == "ops" && !row.Used.IsZero(), true)
}

func TestABlockStillBlocksAnApprovedEvent(t *testing.T) {
	f := inMemory(t, `id: ask, event: mcp.request, match: 'mcp.tool == "remove"', action: ask`,
		"id: n, event: mcp.request, limit: {count: 1, window: 1s}, action: block")
	f.approve(f.ask(remove("/a")), 0)
	f.expect(tool("read", nil), events.Allow)
	equal(t, "the cause", new(f.expect(remove("/a"), events.Block)).Cause().Rule, "n")
	f.wait(time.Second)
	f.ask(remove("/a"))
}

func TestApprovedCallIsHeldInFullPastItsLimit(t *testing.T) {
	f := inMemory(t, "id: tok, event: model.request, limit: {tokens: 5, window: 1d}, lock: 1h, action: ask")
	call := func(id string) *events.SecurityEvent { return gpt4o(events.ModelRequest, id, 10, 0) }
	f.approve(f.ask(call("a")), 0)
	d := f.expect(call("b"), events.Allow)
	equal(t, "waived", d.Matches[0].Waived, true)
	equal(t, "held", f.counter("tok").Held, 10+events.OpenOutputTokens)
}

func TestApprovalForAWhileWaivesTheRuleForItsKey(t *testing.T) {
	f := onDisk(t, askAlways)
	f.approve(f.ask(remove("/a")), 10*time.Minute)
	f.crash()
	f.wait(9 * time.Minute)
	f.Tidy()
	equal(t, "admitted", f.admitted(5, func(i int) *events.SecurityEvent { return remove(strconv.Itoa(i)) }), 5)
	f.ask(tool("other", nil))
	f.wait(time.Minute)
	f.ask(remove("/a"))
}

func TestHowAnAskEndsWithoutAnApproval(t *testing.T) {
	f := onDisk(t, askAlways)
	denied, left, vanished, unwatched, lapsed := f.ask(remove("1")), f.ask(remove("2")), f.ask(remove("3")), f.ask(remove("4")), f.ask(remove("5"))
	f.approve(lapsed, 0)

	answered := make(chan events.AskState)
	go func() { answered <- f.Await(t.Context(), "default", events.AskWait{Ask: denied}) }()
	_, err := f.Deny(denied, "ops")
	f.must(err)
	equal(t, "what the waiter hears", (<-answered).Status, events.AskDenied)

	f.poll(events.AskWait{Ask: left, Waiter: "b"})
	equal(t, "with one waiter still there", f.poll(events.AskWait{Ask: left, Waiter: "a", Leave: true}).Status, events.AskPending)
	f.poll(events.AskWait{Ask: left, Waiter: "a"})
	equal(t, "with none", f.poll(events.AskWait{Ask: left, Waiter: "b", Leave: true}).Status, events.AskDenied)

	f.poll(events.AskWait{Ask: vanished})
	f.Await(t.Context(), "another-corp", events.AskWait{Ask: unwatched, Leave: true})
	f.wait(time.Minute)
	equal(t, "pending after a minute", len(f.Asks()), 1)
	f.wait(time.Minute)
	equal(t, "what a late waiter hears", f.poll(events.AskWait{Ask: unwatched}), events.AskState{Status: events.AskDenied, TimedOut: true})
	if _, err := f.Approve(unwatched, "ops", 0); !errors.Is(err, engine.ErrAnswered) {
		t.Errorf("approving too late gave %v", err)
	}

	var by []string
	for _, row := range f.askRows() {
		by = append(by, row.By)
	}
	equal(t, "who answered", strings.Join(by, ", "), "ops, (client gone), (client gone), (time-out), ops")
	f.ask(remove("5"))
}

func TestPendingAsksAreBoundedForEachVM(t *testing.T) {
	f := inMemory(t, askAlways)
	for i := range 128 {
		f.ask(remove(strconv.Itoa(i)))
	}
	equal(t, "the reason", f.expect(remove("more"), events.Block).Reason, "ask: the rule matches, and vm-1 already has 128 asks waiting")
	f.ask(remove("0"))
	other := remove("more")
	other.VM = "vm-2"
	f.ask(other)
	f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"}, events.Allow)
	equal(t, "pending after vm.end", len(f.Asks()), 1)
}

func TestWaiversEndWithTheirVM(t *testing.T) {
	f := onDisk(t, askAlways)
	f.approve(f.ask(remove("/a")), time.Hour)
	f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-2"}, events.Allow)
	f.expect(remove("/b"), events.Allow)
	f.expect(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"}, events.Allow)
	f.crash()
	f.ask(remove("/b"))
}

func TestAnApprovedEventIsOneAttempt(t *testing.T) {
	f := inMemory(t, askAlways, "id: n, event: mcp.request, limit: {count: 1, window: 1h, counts: attempts}, action: block")
	f.approve(f.ask(remove("/a")), 0)
	f.expect(remove("/a"), events.Allow)
	f.expect(remove("/a"), events.Block)
}

func TestAnApprovalIsForWhatWasSpelt(t *testing.T) {
	call := func(arguments string) string { return `{"type":"mcp.request","mcp":{"arguments":` + arguments + `}}` }
	put := func(fields string) string { return `{"type":"http.request","http":{"host":"a.test",` + fields + `}}` }
	for _, c := range []struct{ approved, other, shown string }{
		{call(`{"id":1234567890123456789}`), call(`{"id":1234567890123456701}`), "1234567890123456789"},
		{call(`{"a":[{"n":0.10000000000000000001}]}`), call(`{"a":[{"n":0.1}]}`), "0.10000000000000000001"},
		{call(`{"n":1.0,"token":12345678901234567891}`), call(`{"n":1.0,"token":12345678901234567892}`), `"n":1.0,"token":"[redacted]"`},
		{put(`"path":"/b/prod/..%2Ftmp/x"`), put(`"path":"/b/tmp/x"`), "/b/prod/..%2Ftmp/x"},
		{put(`"path":"/a","query":"v=1"`), put(`"path":"/a","query":"v=2"`), "v=[redacted]"},
		{put(`"body":"sha256:01"`), put(`"body":"sha256:02"`), "sha256:[redacted]"},
	} {
		f := onDisk(t, "id: ask, event: [mcp.request, http.request], action: ask")
		parse := func(text string) *events.SecurityEvent {
			ev, err := events.Parse([]byte(text))
			f.must(err)
			return ev
		}
		id := f.ask(parse(c.approved))
		f.restart()
		if shown, _ := f.Asks()[0].Event.AppendJSON(nil); !strings.Contains(string(shown), c.shown) {
			t.Errorf("%s is shown as %s", c.approved, shown)
		}
		f.approve(id, 0)
		f.ask(parse(c.other))
		f.expect(parse(c.approved), events.Allow)
	}
}

func TestAnEndedVMTakesOnlyItsOwnWaivers(t *testing.T) {
	f := inMemory(t, askAlways)
	f.approve(f.ask(remove("/a")), time.Hour)
	f.Decide(&events.SecurityEvent{Type: events.VMEnd, VM: "remove"})
	f.expect(remove("/b"), events.Allow)
	f.Decide(&events.SecurityEvent{Type: events.VMEnd, VM: "vm-1"})
	f.ask(remove("/b"))
}

func TestACallThatIsPutOffKeepsItsApproval(t *testing.T) {
	f := inMemory(t, `id: ask, event: model.request, match: 'model.name == "dear"', action: ask`,
		"id: usd, event: model.request, limit: {cost: $1, window: 1d}, action: block")
	dear := func() *events.SecurityEvent {
		ev := request("dear", 60)
		ev.Model.Name, ev.Model.CanWait = "dear", true
		return ev
	}
	f.approve(f.ask(dear()), 0)
	f.expect(request("other", 60), events.Allow)
	equal(t, "put off", f.expect(dear(), events.Block).InFlight, true)
	f.Decide(usage("other", 1))
	f.expect(dear(), events.Allow)
}

func TestAWaiverIsForOneKindOfKey(t *testing.T) {
	f := onDisk(t, "id: r, event: http.request, action: ask, limit: [{per: [vm], count: 1, window: 1d}, {per: [http.host], count: 1, window: 1d}]")
	f.expect(get("build", "a.test"), events.Allow)
	f.approve(f.ask(get("build", "b.test")), time.Hour)
	f.restart()
	f.expect(get("build", "c.test"), events.Allow)
	f.expect(get("vm-2", "build"), events.Allow)
	f.approve(f.ask(get("vm-3", "build")), time.Hour)

	f.Decide(&events.SecurityEvent{Type: events.VMEnd, VM: "build"})
	f.expect(get("vm-4", "build"), events.Allow)
	f.ask(get("build", "d.test"))
}
