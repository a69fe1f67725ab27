package activity

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

var start = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

func transfer(vm, domain string, sent int64) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.NetTransfer, Time: start, Corp: "c", VM: vm, Net: &events.Net{Domain: domain, Sent: sent}}
}

func TestKnownNamesAllocateNothing(t *testing.T) {
	table := NewTable()
	for i := range maxDomains {
		table.Observe(transfer("full", fmt.Sprint(i), 1))
	}
	for i := range MaxVMs - 2 {
		table.Observe(transfer(fmt.Sprint(i), "a.test", 1))
	}
	round := []*events.SecurityEvent{
		transfer("vm", "a.test", 1), transfer("vm", "b.test", 1), transfer("full", "unlisted.test", 1), transfer("no room", "a.test", 1),
		{Type: events.MCPRequest, Corp: "c", VM: "vm", MCP: &events.MCP{Server: "s", Tool: strings.Repeat("t", 1000)}},
	}
	if n := testing.AllocsPerRun(10, func() {
		for _, ev := range round {
			table.Observe(ev)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestAFloodOfNamesLosesNoBytes(t *testing.T) {
	table := NewTable()
	for i := range 1000 {
		table.Observe(transfer("vm", fmt.Sprint(i, strings.Repeat("é", 200)), 3))
	}
	report := table.Report("c", "vm")
	others := report.Domains[0]
	if len(report.Domains) != maxDomains+1 || !others.Others || others.Sent != 3*(1000-maxDomains) || report.Sent != 3000 || table.unlisted.Load() != 1000-maxDomains {
		t.Errorf("%d domains with %d bytes, and first %+v", len(report.Domains), report.Sent, others)
	}
	if got, want := report.Domains[1].Name, "0"+strings.Repeat("é", 49)+"…"; got != want {
		t.Errorf("a long name is %q, want %q", got, want)
	}
	table.Observe(transfer("vm", "a.test", math.MaxInt64))
	if got := table.Report("c", "vm").Sent; got != math.MaxInt64 {
		t.Errorf("the sum wrapped around to %d", got)
	}
}

func TestAFloodOfVMsPushesOutNoneAtWork(t *testing.T) {
	table := NewTable()
	for i := range MaxVMs + 5 {
		table.Observe(transfer(fmt.Sprint(i), "a.test", 1))
	}
	table.Observe(&events.SecurityEvent{Type: events.VMEnd, Time: start, Corp: "c", VM: "1"})
	table.Observe(transfer("1", "late.test", 0))
	table.Tidy(start.Add(idleAfter))
	if n := len(table.Summaries()); n != MaxVMs-1 || table.Report("c", "1") != nil || table.Missed() != 5 {
		t.Errorf("%d VMs are left and %d events missed; only the one that ended should go", n, table.Missed())
	}
	busy := transfer("999", "a.test", 1)
	busy.Time = start.Add(time.Hour)
	table.Observe(busy)
	table.Tidy(busy.Time)
	if n := len(table.Summaries()); n != keptVMs || table.Report("c", "999") == nil {
		t.Errorf("%d VMs are left, and of the busy one %v", n, table.Report("c", "999"))
	}
}

func TestRefusalsAndAsksKeepTheLatest(t *testing.T) {
	table := NewTable()
	table.Observe(transfer("vm", "a.test", 1))
	refuse := func(rule, reason string, after time.Duration, count int64) {
		table.NoteDetection(&events.Detection{Corp: "c", VM: "vm", Time: start.Add(after), Verdict: events.Block, Reason: reason, Count: count,
			Match: events.Match{Rule: rule, Action: events.ActionBlock}})
	}
	for i := range 50 {
		refuse(fmt.Sprint(i), "", 0, 1)
		table.NoteAsk(&events.AskRecord{Corp: "c", VM: "vm", ID: fmt.Sprint(i)})
	}
	refuse("r", "newer", time.Minute, 1)
	refuse("r", "folded", time.Second, 9)
	r := table.Report("c", "vm")
	if len(r.Refusals) != maxRefusals || r.Refused != 60 || r.Refusals[0].Count != 10 || r.Refusals[0].Reason != "newer" || len(r.Asks) != maxAsks || r.Asks[0].ID != "49" {
		t.Errorf("got %+v", r)
	}
}

func BenchmarkObserve(b *testing.B) {
	table, round := NewTable(), make([]*events.SecurityEvent, 1000)
	for i := range round {
		round[i] = transfer(fmt.Sprint("vm-", i%100), fmt.Sprint("site-", i/100, ".test"), 1)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		table.Observe(round[i%len(round)])
	}
}
