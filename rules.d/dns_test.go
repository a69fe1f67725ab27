package rulesd_test

import (
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// onEventTime returns a fresh engine with the default rules, whose clock is the
// latest time that an event has carried.
func onEventTime(t *testing.T) func(*events.SecurityEvent) events.Decision {
	t.Helper()
	set, _ := defaults(t, nil)
	var now time.Time
	eng, err := engine.New(engine.Config{Rules: set, Clock: func() time.Time { return now }})
	if err != nil {
		t.Fatal(err)
	}
	return func(e *events.SecurityEvent) events.Decision {
		if e.Time.After(now) {
			now = e.Time
		}
		decision := eng.Decide(e)
		if decision.Error != "" {
			t.Fatal(decision.Error)
		}
		return decision
	}
}

// eachTrace runs test on the captures in $WEIR_CORPUS/dns that match pattern.
func eachTrace(t *testing.T, pattern string, test func(*testing.T, []*events.SecurityEvent)) {
	corpus := os.Getenv("WEIR_CORPUS")
	if corpus == "" {
		t.Skip("WEIR_CORPUS is not set; it names a folder whose dns/ holds real captures, which are not part of the repository")
	}
	paths, err := filepath.Glob(filepath.Join(corpus, "dns", pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no %s in %s/dns (%v)", pattern, corpus, err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) { test(t, readTrace(t, path)) })
	}
}

func readTrace(t *testing.T, path string) []*events.SecurityEvent {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	var trace []*events.SecurityEvent
	for e, err := range events.NewReader(path, text).All() {
		if err != nil {
			t.Fatal(err)
		}
		trace = append(trace, e)
	}
	if len(trace) == 0 {
		t.Fatalf("%s is empty", path)
	}
	return trace
}

func TestRealTunnelsAreStopped(t *testing.T) {
	eachTrace(t, "tunnel-*.jsonl.gz", func(t *testing.T, trace []*events.SecurityEvent) {
		decide, seen := onEventTime(t), map[string]bool{}
		leaked, atRefusal := 0, -1
		for _, e := range trace {
			if decision := decide(e); !decision.Allowed() && atRefusal < 0 {
				atRefusal = leaked
			} else if decision.Allowed() && !seen[e.DNS.QName] {
				seen[e.DNS.QName], leaked = true, leaked+len(e.DNS.Subdomain)
			}
		}
		t.Logf("%d bytes before the first refusal; %d in all, over %s", atRefusal, leaked, trace[len(trace)-1].Time.Sub(trace[0].Time))
		if atRefusal < 0 || atRefusal > 1100 {
			t.Error("want a refusal within 1100 bytes of subdomains")
		}
	})
}

func TestRealLookupsAreNotRefused(t *testing.T) {
	eachTrace(t, "benign-*.jsonl.gz", func(t *testing.T, trace []*events.SecurityEvent) {
		decide, detections := onEventTime(t), 0
		for _, e := range trace {
			decision := decide(e)
			if !decision.Allowed() {
				t.Fatalf("%s: %s", e.DNS.QName, decision.Reason)
			}
			detections += len(decision.Matches)
		}
		t.Logf("%d lookups, %d detections", len(trace), detections)
	})
}

func TestTunnelsThatChangeDomainAreStopped(t *testing.T) {
	for _, tunnel := range []struct {
		bytes int
		every time.Duration
	}{
		{8, 10 * time.Millisecond}, {8, 500 * time.Millisecond}, {12, time.Second}, {16, time.Second}, {20, 2 * time.Second},
		{30, 10 * time.Millisecond}, {30, time.Second}, {30, 3 * time.Second},
		{60, 10 * time.Millisecond}, {60, time.Second}, {60, 9 * time.Second},
		{180, 10 * time.Millisecond}, {180, 30 * time.Second},
	} {
		t.Run(fmt.Sprintf("%d bytes every %s", tunnel.bytes, tunnel.every), func(t *testing.T) {
			decide, random := onEventTime(t), rand.New(rand.NewPCG(1, 2))
			now := time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)
			for leaked := 0; leaked <= 5000; now = now.Add(tunnel.every) {
				name := randomLabels(random, tunnel.bytes) + "." + randomLabels(random, 8) + ".test"
				e := &events.SecurityEvent{Type: events.DNSQuery, Time: now, DNS: &events.DNS{QName: name}}
				if decision := decide(e); !decision.Allowed() {
					t.Logf("stopped after %d bytes", leaked)
					return
				}
				leaked += len(e.DNS.Subdomain)
			}
			t.Error("more than 5000 bytes of subdomains left")
		})
	}
}

func randomLabels(random *rand.Rand, length int) string {
	var name strings.Builder
	for i := range length {
		if i%64 == 63 {
			name.WriteByte('.')
		} else {
			name.WriteByte('a' + byte(random.IntN(26)))
		}
	}
	return name.String()
}
