package engine_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

// The seed is fixed so that a failure repeats. -rapid.seed picks another.
// long has the seeded tests and the floods run at full size, as they do in CI.
var long = os.Getenv("WEIR_LONG") == "1"

func sized(short, full int) int {
	if long {
		return full
	}
	return short
}

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	goleak.VerifyTestMain(m)
}

var start = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

// fixture is an engine on a clock that the test moves.
type fixture struct {
	*engine.Engine
	t       rapid.TB
	elapsed atomic.Int64
	journal *ledger.Ledger
	dir     string
	// onUnpriced takes effect at the next open.
	onUnpriced func(provider, name string)
}

// compile takes each rule as the inside of a YAML flow mapping.
func compile(t rapid.TB, ruleTexts ...string) *rules.Set {
	t.Helper()
	text := "version: 1\nrules:\n  - {" + strings.Join(ruleTexts, "}\n  - {") + "}\n"
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(text)}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func inMemory(t rapid.TB, ruleTexts ...string) *fixture {
	t.Helper()
	f := &fixture{t: t}
	f.open(compile(t, ruleTexts...))
	return f
}

func onDisk(t *testing.T, ruleTexts ...string) *fixture {
	t.Helper()
	f := &fixture{t: t, dir: t.TempDir()}
	f.open(compile(t, ruleTexts...))
	t.Cleanup(func() { f.journal.Close() })
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) open(set *rules.Set) {
	var err error
	if f.dir != "" {
		f.journal, err = ledger.Open(f.dir, ledger.Options{})
		f.must(err)
	}
	f.Engine, err = engine.New(engine.Config{Rules: set, Clock: f.now, Journal: f.journal, OnUnpriced: f.onUnpriced})
	f.must(err)
}

func (f *fixture) now() time.Time { return start.Add(time.Duration(f.elapsed.Load())) }

func (f *fixture) wait(d time.Duration) { f.elapsed.Add(int64(d)) }

// crash goes on from a copy of the files as they are, with no shutdown.
func (f *fixture) crash() {
	copied := filepath.Join(f.dir, "after-crash")
	f.must(os.Mkdir(copied, 0o700))
	names, err := filepath.Glob(filepath.Join(f.dir, "ledger.*"))
	f.must(err)
	for _, name := range names {
		data, err := os.ReadFile(name)
		f.must(err)
		f.must(os.WriteFile(filepath.Join(copied, filepath.Base(name)), data, 0o600))
	}
	f.journal.Close()
	f.dir = copied
	f.open(f.Rules())
}

func (f *fixture) restart() {
	f.must(f.Close())
	f.must(f.journal.Close())
	f.open(f.Rules())
}

func (f *fixture) expect(ev *events.SecurityEvent, verdict events.Verdict) events.Decision {
	f.t.Helper()
	d := f.Decide(ev)
	if d.Verdict != verdict {
		f.t.Fatalf("want %s, got %s", verdict, d.AppendJSON(nil))
	}
	return d
}

// admitted sends n events, and counts those allowed.
func (f *fixture) admitted(n int, event func(i int) *events.SecurityEvent) (count int) {
	for i := range n {
		if f.Decide(event(i)).Verdict == events.Allow {
			count++
		}
	}
	return count
}

// counter is a rule's fullest counter, or the zero value.
func (f *fixture) counter(rule string) engine.Counter {
	counters, _ := f.Counters(engine.CounterFilter{Rule: rule}, 1)
	return append(counters, engine.Counter{})[0]
}

func rows[T any](f *fixture, list func(*ledger.Reader) (*ledger.Cursor[T], error)) (all []T) {
	f.must(f.journal.Append(ledger.Entry{}).Wait())
	reader, err := ledger.OpenReader(f.dir)
	f.must(err)
	defer reader.Close()
	cursor, err := list(reader)
	f.must(err)
	for row, err := range cursor.All(context.Background()) {
		f.must(err)
		all = append(all, row)
	}
	return all
}

func (f *fixture) detections() []events.Detection {
	return rows(f, func(r *ledger.Reader) (*ledger.Cursor[events.Detection], error) {
		return r.Detections(context.Background(), ledger.DetectionFilter{})
	})
}

func (f *fixture) calls() []ledger.Call {
	return rows(f, func(r *ledger.Reader) (*ledger.Cursor[ledger.Call], error) {
		return r.Calls(context.Background(), ledger.CallFilter{})
	})
}

func get(vm, host string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.HTTPRequest, VM: vm, HTTP: &events.HTTP{Method: "GET", Host: host, Path: "/"}}
}

func same(int) *events.SecurityEvent { return get("vm-1", "a.test") }

func tool(name string, arguments map[string]any) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.MCPRequest, VM: "vm-1", MCP: &events.MCP{Tool: name, Arguments: arguments}}
}

func cents(n int) *events.USD { return new(events.USD(n) * events.Dollar / 100) }

func request[ID string | int](call ID, costCents int) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.ModelRequest, VM: "vm-1", Model: &events.Model{
		Call: fmt.Sprint(call), Provider: "openai", Name: "m", InputTokens: 10, MaxOutputTokens: 40, Cost: cents(costCents),
	}}
}

func usage[ID string | int](call ID, costCents int) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.ModelUsage, VM: "vm-1", Model: &events.Model{
		Call: fmt.Sprint(call), InputTokens: 10, OutputTokens: 5, Cost: cents(costCents),
	}}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
