package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func TestResetKeepsHoldsAndOtherKeys(t *testing.T) {
	f := onDisk(t, dollarADay, "id: r, event: http.request, per: [vm, http.host], limit: {count: 1, window: 1h}, lock: 1d, action: block")
	f.expect(request("expired", 50), events.Allow)
	f.wait(time.Hour)
	f.expect(request("running", 30), events.Allow)
	f.admitted(4, func(i int) *events.SecurityEvent { return get("vm-1", []string{"a.test", "b.test"}[i%2]) })

	for _, filter := range []engine.CounterFilter{{Rule: "usd"}, {Key: map[string]string{"http.host": "a.test"}}} {
		n, err := f.Reset(filter, "test")
		f.must(err)
		equal(t, "counters reset", n, 1)
	}
	f.crash()
	f.expect(get("vm-1", "a.test"), events.Allow)
	f.expect(get("vm-1", "b.test"), events.Block)
	f.expect(usage("running", 20), events.Allow)
	f.expect(usage("expired", 1), events.Allow)
	equal(t, "the use, with no refund of what was reset", f.counter("usd").Current, 0.2)
}

func TestGrantLastsForThePeriod(t *testing.T) {
	f := onDisk(t, "id: usd, event: model.request, limit: {cost: 1, calendar: day}, action: block")
	// The first finds no live counter, and the second adds to the first.
	for _, amount := range []string{"$0.50", "1"} {
		_, until, err := f.Grant(engine.CounterFilter{Rule: "usd", VM: "vm-1"}, amount, "test")
		f.must(err)
		equal(t, "the end of the grant", until, start.Add(14*time.Hour))
	}
	f.crash()
	f.expect(request("a", 251), events.Block)
	f.expect(request("a", 250), events.Allow)
	f.expect(usage("a", 250), events.Allow)
	equal(t, "the wait for what only the grant could fit", f.expect(request("b", 200), events.Block).RetryAfterMS, 0)
	f.wait(14 * time.Hour)
	f.expect(request("b", 101), events.Block)
	f.expect(request("b", 100), events.Allow)
}

func TestGrantNeedsOneCounterAndAFittingAmount(t *testing.T) {
	f := inMemory(t, "id: r, event: http.request, limit: {count: 1, window: 1h}, action: block")
	f.expect(get("vm-1", "a.test"), events.Allow)
	f.expect(get("vm-2", "a.test"), events.Allow)
	for _, c := range []struct{ rule, vm, amount, want string }{
		{"r", "", "1", "2 counters match"}, {"typo", "vm-1", "1", "no counter matches"},
		{"r", "vm-1", "$1", "not money"}, {"r", "vm-1", "0.5", "not an amount"}, {"r", "vm-1", "-1", "not an amount"},
	} {
		if _, _, err := f.Grant(engine.CounterFilter{Rule: c.rule, VM: c.vm}, c.amount, ""); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestGrantToASumMayBeInBytes(t *testing.T) {
	f := inMemory(t, "id: r, event: http.request, limit: {sum: 1kB, of: http.port, window: 1h}, action: block")
	filter := engine.CounterFilter{Rule: "r", VM: "vm-1"}
	f.expect(get("vm-1", "a.test"), events.Allow)
	for _, amount := range []string{"1.5MB", "2 KiB", "10_000_000_000"} {
		_, _, err := f.Grant(filter, amount, "test")
		f.must(err)
	}
	equal(t, "the capacity", f.expect(get("vm-1", "a.test"), events.Allow).Quota.Limit, 1000+1_500_000+2048+10_000_000_000)
	if _, _, err := f.Grant(filter, "5mb", "test"); err == nil || !strings.Contains(err.Error(), "mb is not a unit of bytes") {
		t.Errorf("got %v", err)
	}
}
