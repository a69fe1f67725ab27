package e2e

import (
	"os"
	"strings"
	"testing"
	"time"
)

// A weir process that a test starts has a system clock that is off by the duration
// in this file, if its folder has one.
const clockFile = "clock-offset"

func systemClock() time.Time {
	text, _ := os.ReadFile(clockFile)
	offset, _ := time.ParseDuration(string(text))
	return time.Now().Add(offset).Round(0)
}

const (
	clockRules = siteRules + `  - {id: monthly, event: signal, limit: {count: 2, calendar: month}, action: block}
  - {id: asking, event: plugin.call, action: ask}
  - {id: brief, event: dns.query, limit: {count: 1, window: 1h}, action: block}
`
	signalEvent = `{"type":"signal"}` + "\n"
	aYear       = "8760h"
)

// spendSome leaves $3 spent, $1.50 held and a lock.
func (s *site) spendSome() {
	s.weir(modelEvent("usage", "spent", 3)+modelEvent("request", "held", 1.5)+strings.Repeat(httpEvent, 3), "decide")
}

// stillSpent checks what spendSome left, and changes none of it.
func (s *site) stillSpent() {
	s.t.Helper()
	s.contains(s.weir("", "counters", "--json", "--rule", "usd"), `"spent":3,"held":1.5`)
	s.contains(s.weir(httpEvent, "decide"), "is locked")
}

func TestFaultsClockSetBackBetweenRuns(t *testing.T) {
	longRun(t)
	s := newSite(t, clockRules)
	d := s.serve()
	s.spendSome()
	s.weir(signalEvent, "decide")
	d.stop()

	s.write(clockFile, "-"+aYear)
	d = s.serve()
	s.contains(d.health(), "degraded", "behind the engine's")
	s.stillSpent()
	// A month that has not begun by the system's clock goes on counting.
	s.contains(s.weir(signalEvent+signalEvent, "decide"), `"allow"`, "monthly: 2 of 2")

	s.write(clockFile, "0s")
	d.stop()
	s.contains(d.log(), "the clocks differ")
	s.serve()
	s.stillSpent()
}

func TestFaultsClockFarAheadAndThenCorrected(t *testing.T) {
	longRun(t)
	s := newSite(t, clockRules)
	d := s.serve()
	s.spendSome()
	d.kill()

	s.write(clockFile, aYear)
	d = s.serve()
	s.contains(d.health(), "degraded", "ahead of the engine's")
	s.stillSpent()
	s.write(clockFile, "0s")
	d.await("the clocks agree again")
	s.contains(d.health(), `"status":"ok"`)
	s.stillSpent()
}

func TestFaultsClockJumpsWhileRunning(t *testing.T) {
	longRun(t)
	s := newSite(t, clockRules)
	d := s.serve()
	s.spendSome()
	for _, jump := range [][2]string{{"48h", "ahead of the engine's"}, {"-2h", "a tenth slow"}} {
		s.write(clockFile, jump[0])
		d.await(jump[1])
		s.contains(d.health(), "degraded", jump[1])
		s.stillSpent()
		s.write(clockFile, "0s")
		d.await("the clocks agree again")
	}
}

func TestFaultsClockComesBackFromTheFuture(t *testing.T) {
	longRun(t)
	const lookup, plugin = `{"type":"dns.query","dns":{"qname":"a.test"}}` + "\n", `{"type":"plugin.call"}` + "\n"
	s := newSite(t, clockRules)
	s.write(clockFile, aYear)
	d := s.serve()
	s.spendSome()
	s.weir(lookup+plugin, "decide")
	d.stop()

	s.write(clockFile, "0s")
	d = s.serve("--trust-clock")
	s.contains(d.log(), "has jumped", `"by":"-87`)
	d.kill()
	d = s.serve()
	s.contains(d.health(), `"status":"ok"`)
	s.stillSpent()
	s.contains(s.weir(lookup, "decide")+s.weir("", "asks", "list"), "brief: 1 of 1", "asking")
	s.weir(modelEvent("usage", "held", 1), "decide")
	d.stop()

	// Everything ends when it would have: within the hour, and within the day.
	s.write(clockFile, "2h")
	d = s.serve()
	s.contains(s.weir("", "counters", "--json", "--rule", "usd"), `"spent":4,"held":0`)
	if out := s.weir(lookup+httpEvent, "decide") + s.weir("", "asks", "list", "--json"); strings.Contains(out, "block") || strings.Contains(out, "asking") {
		t.Errorf("still in the future: %s", out)
	}
	d.stop()
	s.write(clockFile, "25h")
	d = s.serve()
	s.contains(s.weir(modelEvent("request", "next", 5), "decide"), `"allow"`)
	s.contains(d.log()+s.weir("", "ledger", "actions"), "has jumped", "clock.jump")
}
