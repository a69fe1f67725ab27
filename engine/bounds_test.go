//go:build !race

package engine_test

import (
	"runtime"
	"strconv"
	"testing"

	"github.com/weir/weir/events"
)

// The race detector allocates, and would make these take many minutes.

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestBoundMemoryUnderAFloodOfKeys(t *testing.T) {
	// One key in every few also counts for the first rule. All three are full by fullAt.
	keys, fullAt, every := 450_000, 220_000, 2
	if long {
		keys, fullAt, every = 10_000_000, 1_500_000, 10
	}
	f := inMemory(t,
		"id: once, event: signal, match: 'user == \"\"', per: [vm, signal.name], limit: {count: 1, window: 1h}, action: block",
		"id: public, event: signal, per: [signal.name], limit: {count: 1, window: 1h}, on_full: evict_oldest, max_keys: 10000, action: detect",
		"id: wide, event: signal, per: [vm, signal.name], limit: {count: 1e9, window: 1h}, action: block")
	ev := &events.SecurityEvent{Type: events.SignalReport, ID: "e", VM: "vm-1", Signal: &events.Signal{Name: "used up"}}
	f.expect(ev, events.Allow)

	var atBound uint64
	ev.User = "flood"
	for i := range keys {
		ev.Signal.Name = strconv.Itoa(i)
		if ev.User = "flood"; i%every == 0 {
			ev.User = ""
		}
		if f.Decide(ev); i == fullAt {
			atBound = liveHeap()
		}
	}
	if end := liveHeap(); end > atBound+atBound/10 {
		t.Errorf("the heap grew from %d to %d bytes", atBound, end)
	}
	stats := f.Stats().Rules
	equal(t, "keys", [3]int64{stats[0].Keys.Keys, stats[1].Keys.Keys, stats[2].Keys.Keys}, [3]int64{100_001, 10_000, 100_001})
	ev.User, ev.Signal.Name = "", "used up"
	equal(t, "the used-up key is in the overflow", f.expect(ev, events.Block).Matches[0].Overflow, false)
}

func TestBoundOnUnsettledCalls(t *testing.T) {
	f := inMemory(t, "id: usd, event: model.request, limit: {cost: 300, window: 1d}, action: block")
	equal(t, "admitted", f.admitted(40_000, func(i int) *events.SecurityEvent { return request(i, 1) }), 30_000)
	stats := f.Stats()
	equal(t, "holds at most", stats.Holds <= 10_000, true)
	equal(t, "some calls were forgotten", stats.CallsCutShort > 0, true)
	equal(t, "the use", f.counter("usd").Current, 300)
}

func TestBoundOfNoAllocationForAKnownKey(t *testing.T) {
	f := inMemory(t, "id: r, event: plugin.call, per: [vm, plugin.name], action: block, limit: "+
		"[{count: 1e9, window: 1m}, {count: 1e9, window: 1s, burst: 1e9}, {distinct: 9, of: plugin.operation, window: 1m}]")
	ev := &events.SecurityEvent{Type: events.PluginCall, ID: "e", Plugin: &events.Plugin{Name: "broker", Operation: "get"}}
	f.admitted(100, func(int) *events.SecurityEvent { return ev })
	equal(t, "allocations", testing.AllocsPerRun(1000, func() { f.Decide(ev) }), 0)
}
