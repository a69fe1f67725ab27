package busserver

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// These tests go from the host's client through the bus and the engine to the
// ledger and back, so they also fail if the two ends disagree on a subject.

func TestThirdEventIsRefusedAndOnDiskBeforeItsReply(t *testing.T) {
	f := start(t)
	client, reader := f.host(t, "acme", "host-1"), f.reader(t)
	for _, tt := range []struct {
		rule, event string
		verdict     events.Verdict
	}{
		{"dns-tunnel", `{"type":"dns.query","vm":"vm-1","dns":{"qname":"data-%d.Evil.test."}}`, events.Block},
		{"http-burst", `{"type":"http.request","vm":"vm-1","http":{"host":"A.test:44%d"}}`, events.Block},
		{"shell", `{"type":"mcp.request","vm":"vm-1","mcp":{"tool":"shell","arguments":{"n":%d}}}`, events.Ask},
		{"broker", `{"type":"plugin.call","vm":"vm-1","plugin":{"name":"broker","operation":"issue-%d"}}`, events.Block},
		{"spend", `{"type":"model.request","vm":"vm-1","model":{"call":"%d","max_output_tokens":10,"cost_usd":2}}`, events.Block},
	} {
		t.Run(tt.rule, func(t *testing.T) {
			var d events.Decision
			for i, want := range []events.Verdict{events.Allow, events.Allow, tt.verdict} {
				d = wantVerdict(t, client, parse(t, fmt.Sprintf(tt.event, i)), want)
			}
			cursor, err := reader.Detections(t.Context(), ledger.DetectionFilter{Rule: tt.rule})
			found := rows(t, cursor, err)
			if len(found) != 1 || d.Cause().Rule != tt.rule {
				t.Fatalf("the ledger has %+v for %+v", found, d)
			}
			if row := found[0]; row.EventID != d.Event || row.Verdict != tt.verdict || row.Corp != "acme" || row.VM != "vm-1" || row.Event.Origin != "host-1" {
				t.Errorf("the ledger has %+v for %+v", row, d)
			}
		})
	}
}

func TestUsageSettlesTheHoldOfAnObservedRequest(t *testing.T) {
	f := start(t)
	client := f.host(t, "acme", "host-1")
	for i := range 200 {
		must(t, client.Observe(t.Context(), parse(t, fmt.Sprintf(`{"type":"model.request","model":{"call":"%d","max_output_tokens":10,"cost_usd":2}}`, i))))
		must(t, client.Observe(t.Context(), parse(t, fmt.Sprintf(`{"type":"model.usage","model":{"call":"%d","cost_usd":0.01}}`, i))))
	}
	wantVerdict(t, client, parse(t, `{"type":"model.request","model":{"max_output_tokens":10,"cost_usd":3}}`), events.Allow)
	wantVerdict(t, client, parse(t, `{"type":"model.request","model":{"max_output_tokens":10,"cost_usd":0.01}}`), events.Block)
	cursor, err := f.reader(t).Calls(t.Context(), ledger.CallFilter{Status: ledger.Settled})
	if settled := rows(t, cursor, err); len(settled) != 200 || settled[199].Cost != events.Dollar/100 {
		t.Errorf("%d calls are settled", len(settled))
	}
}

func TestIsolation(t *testing.T) {
	f := start(t)
	acme, acmeToo, other := f.host(t, "acme", "host-1"), f.host(t, "acme", "host-2"), f.host(t, "other", "host-1")
	for i, step := range []struct {
		from              *bus.Client
		name, profile, vm string
		want              events.Verdict
	}{
		{acme, "vm", "a", "1", events.Allow},
		{acmeToo, "vm", "a", "1", events.Block},
		{acme, "vm", "a", "2", events.Allow},
		{other, "vm", "a", "1", events.Allow},

		{acme, "profile", "a", "1", events.Allow},
		{acmeToo, "profile", "a", "2", events.Block},
		{acme, "profile", "b", "3", events.Allow},
		{other, "profile", "a", "1", events.Allow},

		{acme, "corp", "a", "1", events.Allow},
		{acmeToo, "corp", "b", "3", events.Block},
		{other, "corp", "a", "1", events.Allow},

		{acme, "scoped", "strict", "4", events.Block},
		{acme, "scoped", "a", "1", events.Allow},
		{other, "scoped", "strict", "4", events.Allow},
	} {
		t.Run(strconv.Itoa(i), func(t *testing.T) { wantVerdict(t, step.from, signal(step.name, step.profile, step.vm), step.want) })
	}
}

func TestEventCannotClaimAnotherCorp(t *testing.T) {
	f := start(t)
	claim := signal("corp", "a", "1")
	claim.Corp = "victim"
	if d, err := f.host(t, "acme", "host-1").Decide(t.Context(), claim); err != nil || d.Verdict != events.Block || !strings.Contains(d.Error, "corp") {
		t.Errorf("got %+v, %v", d, err)
	}
	wantVerdict(t, f.host(t, "victim", "host-1"), claim, events.Allow)
}

func TestRacingHostsGetExactlyTheAllowance(t *testing.T) {
	f := start(t)
	var allowed atomic.Int64
	var callers sync.WaitGroup
	for host := range 4 {
		client := f.host(t, "acme", strconv.Itoa(host))
		for range 16 {
			callers.Go(func() {
				for range 20 {
					if d, err := client.Decide(t.Context(), signal("hundred", "a", "1")); err != nil || d.Error != "" {
						t.Errorf("got %+v, %v", d, err)
					} else if d.Allowed() {
						allowed.Add(1)
					}
				}
			})
		}
	}
	callers.Wait()
	if allowed.Load() != 100 {
		t.Errorf("%d events were allowed", allowed.Load())
	}
}

func TestBatchIsDecidedInOrderAroundItsBadEvents(t *testing.T) {
	client := start(t).host(t, "acme", "host-1")
	var nested any
	for range 9998 {
		nested = []any{nested}
	}
	tool := func(argument any) *events.SecurityEvent {
		return &events.SecurityEvent{Type: events.MCPRequest, MCP: &events.MCP{Arguments: map[string]any{"a": argument}}}
	}
	batch := slices.Repeat([]*events.SecurityEvent{signal("hundred", "a", "1")}, 2500)
	batch[0], batch[1], batch[2] = &events.SecurityEvent{Type: "nonsense"}, tool(nested), tool(nested.([]any)[0])
	batch[3], batch[4] = tool(strings.Repeat("x", events.MaxEventBytes)), tool(strings.Repeat("x", events.MaxEventBytes-100))
	decisions, err := client.DecideBatch(t.Context(), batch)
	must(t, err)
	for i, d := range decisions {
		if (d.Error != "") != (i < 4) || d.Allowed() != (i >= 4 && i < 105) {
			t.Fatalf("event %d got %+v", i, d)
		}
	}
}

func TestFeeds(t *testing.T) {
	f := start(t)
	acme, other := f.host(t, "acme", "host-1"), f.host(t, "other", "host-1")
	asks, raw := subscribe(t, acme.Conn(), "weir.v1.asks.acme"), subscribe(t, acme.Conn(), "weir.v1.detections.other.high")
	watch := func(filter bus.Filter, want ...string) (check func()) {
		feed, err := acme.WatchDetections(deadline(t), filter)
		must(t, err)
		return func() {
			var got []string
			for d, err := range feed {
				must(t, err)
				if got = append(got, fmt.Sprint(d.Seq, " ", d.Corp, " ", d.Rule)); len(got) == len(want) {
					break
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("%+v gave %q, want %q", filter, got, want)
			}
		}
	}
	checks := []func(){
		watch(bus.Filter{}, "1 acme shell", "3 acme scoped"),
		watch(bus.Filter{MinSeverity: events.Medium}, "3 acme scoped"),
		watch(bus.Filter{AllCorps: true}, "1 acme shell", "2 other dns-tunnel", "3 acme scoped"),
	}
	verdicts := []events.Verdict{events.Allow, events.Allow, events.Ask}
	var asked events.Decision
	for _, want := range verdicts {
		asked = wantVerdict(t, acme, parse(t, `{"type":"mcp.request","mcp":{"tool":"shell"}}`), want)
	}
	verdicts[2] = events.Block
	for i, want := range verdicts {
		wantVerdict(t, other, parse(t, fmt.Sprintf(`{"type":"dns.query","dns":{"qname":"%d.evil.test"}}`, i)), want)
	}
	wantVerdict(t, acme, signal("scoped", "strict", "1"), events.Block)

	for _, check := range checks {
		check()
	}
	if ask := nextJSON[events.AskRecord](t, asks); ask.ID != asked.Ask || ask.Rule != "shell" {
		t.Errorf("got the ask %+v for %+v", ask, asked)
	}
	if d := nextJSON[events.Detection](t, raw); d.Figures == nil || d.Max != 2 || d.Event.DNS.Domain != "evil.test" {
		t.Errorf("got %+v", d)
	}
}
