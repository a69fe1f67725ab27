package e2e

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

// soakRules changes a figure, a window and a rule's id with each reload. The key
// tables are small, so that they are full before memory is measured.
const soakRules = `rules:
  - {id: names, event: dns.query, per: [vm, dns.domain], limit: {distinct: %d, of: dns.subdomain, window: 1s}, max_keys: 64, action: block}
  - {id: hosts, event: http.request, per: [http.host], limit: {count: 1, window: %ds}, max_keys: 64, on_full: evict_oldest, lock: 1s, cooldown: 1s, action: block}
  - {id: passing-%d, event: plugin.call, limit: {count: 10, window: lifetime}, action: block}
  - {id: usd, event: model.request, limit: [{cost: 1e6, window: 1m}, {concurrent: 100}], action: block}
  - {id: asking, event: plugin.call, cooldown: 1s, action: ask}
`

// soak is an engine under traffic that never repeats a key.
type soak struct {
	*daemon
	bus            *bus.Client
	serial, events int
	reloads        int
}

// round sends that many of each kind: lookups, a request that trips a lock, a model
// call, and a VM that asks and ends.
func (s *soak) round(n int) {
	var batch []*events.SecurityEvent
	var want []events.Verdict
	add := func(verdict events.Verdict, ev events.SecurityEvent) {
		batch, want = append(batch, &ev), append(want, verdict)
	}
	for range n {
		s.serial++
		name := fmt.Sprint("n", s.serial)
		for i := range 4 {
			add("", events.SecurityEvent{Type: events.DNSQuery, VM: fmt.Sprint("vm-", i), DNS: &events.DNS{QName: name + "." + name + ".test"}})
		}
		add(events.Allow, events.SecurityEvent{Type: events.HTTPRequest, HTTP: &events.HTTP{Host: name + ".test"}})
		add("", events.SecurityEvent{Type: events.HTTPRequest, HTTP: &events.HTTP{Host: name + ".test"}})
		add(events.Allow, events.SecurityEvent{Type: events.ModelRequest, Model: &events.Model{Call: name, MaxOutputTokens: 1, Cost: new(events.Dollar)}})
		add(events.Allow, events.SecurityEvent{Type: events.ModelUsage, Model: &events.Model{Call: name, Cost: new(events.Dollar / 100)}})
		add(events.Ask, events.SecurityEvent{Type: events.PluginCall, VM: name, Plugin: &events.Plugin{Name: name}})
		add(events.Allow, events.SecurityEvent{Type: events.VMEnd, VM: name})
	}
	decisions, err := s.bus.DecideBatch(s.t.Context(), batch)
	s.must(err)
	for i, d := range decisions {
		if d.Error != "" || want[i] != "" && d.Verdict != want[i] {
			s.t.Fatalf("%s: want %q, got %+v", batch[i].Type, want[i], d)
		}
	}
	s.events += len(batch)
}

func (s *soak) reload() {
	s.reloads++
	s.write("rules.yaml", fmt.Sprintf(soakRules, 100+s.reloads, 1+s.reloads%2, s.reloads))
	s.must(s.cmd.Process.Signal(syscall.SIGHUP))
	s.await("rules reloaded")
}

func TestFaultsSoak(t *testing.T) {
	longRun(t)
	site := newSite(t, fmt.Sprintf(soakRules, 100, 1, 0))
	// The collector's goal is then the live heap and a quarter.
	site.env = append(site.env, "GOGC=25")
	s := &soak{daemon: site.serve()}
	s.bus = s.client()

	// A VM's finished calls and the ended asks are both kept up to 4,096.
	for s.serial < 4500 {
		s.round(50)
	}
	s.reload()
	if m := s.metrics(); m[`weir_cut_short_total{table="calls"}`] == 0 || m[`weir_keys_evicted_total{rule="hosts"}`] == 0 || m[`weir_keys_overflowed_total{rule="names"}`] == 0 {
		t.Fatalf("the tables are not full: %v", m)
	}

	samples, pause := sized(30, 120), 20*time.Millisecond
	if os.Getenv("WEIR_SOAK") == "full" {
		samples, pause = 600, 200*time.Millisecond
	}
	pace := time.NewTicker(pause)
	defer pace.Stop()
	series := map[string][]float64{"go_memstats_next_gc_bytes": nil, "go_goroutines": nil, "process_open_fds": nil, "process_resident_memory_bytes": nil}
	for range samples {
		for range 5 {
			<-pace.C
			s.round(10)
		}
		s.reload()
		m := s.metrics()
		for name := range series {
			series[name] = append(series[name], m[name])
		}
	}

	// The middle third is compared with the last, by their medians.
	median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
	for name, slack := range map[string]float64{"go_memstats_next_gc_bytes": 1.1, "go_goroutines": 1.1, "process_open_fds": 1.2, "process_resident_memory_bytes": 1.25} {
		values, third := series[name], samples/3
		first, middle, last := median(values[:third]), median(values[third:2*third]), median(values[2*third:])
		t.Logf("%s by thirds: %.0f, %.0f, %.0f", name, first, middle, last)
		if last > middle*slack || last == 0 && name == "go_goroutines" {
			t.Errorf("%s is not flat", name)
		}
	}
	t.Logf("%d events, %d reloads, %.0f s of the engine's processor time", s.events, s.reloads, s.metrics()["process_cpu_seconds_total"])
	s.stop()
	s.weir("", "ledger", "verify")
}
