package top

import (
	"context"
	"iter"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

const testRules = `
version: 1
rules:
  - {id: burst, event: signal, per: [vm, signal.name], limit: {count: 2, window: 1h}, action: block, lock: 10m}
  - {id: spend, event: [model.request, model.usage], limit: {cost: 10, window: 1h}, action: block}
  - {id: tools, event: mcp.request, action: ask}
`

// fixture is a model that watches a real engine over a real bus, on a clock of its own.
type fixture struct {
	*model
	t          *testing.T
	engine     *engine.Engine
	server     *busserver.Server
	seconds    atomic.Int64
	detections iter.Seq2[events.Detection, error]
}

func start(t *testing.T) *fixture {
	f := &fixture{t: t}
	now := func() time.Time { return time.Unix(1767607200+f.seconds.Load(), 0).UTC() }
	embedded, err := busserver.Embed(busserver.EmbedConfig{Addr: "127.0.0.1:0", Token: "token"})
	f.must(err)
	t.Cleanup(embedded.Shutdown)
	client, err := bus.Connect(bus.Config{URL: embedded.Addr(), Token: "token", Timeout: time.Minute})
	f.must(err)
	t.Cleanup(client.Close)
	journal, err := ledger.Open(t.TempDir(), ledger.Options{OnCommit: func(entry ledger.Entry) {
		for _, d := range entry.Detections {
			f.server.PublishDetection(d)
		}
	}})
	f.must(err)
	t.Cleanup(func() { f.must(journal.Close()) })
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(testRules)}}, nil)
	f.must(err)
	f.engine, err = engine.New(engine.Config{Rules: set, Journal: journal, Clock: now})
	f.must(err)
	f.serve(client)
	t.Cleanup(f.stop)
	f.detections, err = client.WatchDetections(t.Context(), bus.Filter{AllCorps: true})
	f.must(err)
	f.model = newModel(t.Context(), Config{Client: client, Operator: "ada", Describe: func(e *events.SecurityEvent) string {
		if e.MCP != nil {
			return e.MCP.Tool
		}
		return string(e.Type)
	}}, now)
	f.Update(tea.WindowSizeMsg{Width: 120, Height: 30})
	f.Update(f.Init()())
	return f
}

func (f *fixture) serve(client *bus.Client) {
	var err error
	f.server, err = busserver.Serve(client.Conn(), f.engine, busserver.Config{Admin: api.Operations(f.engine)})
	f.must(err)
}

func (f *fixture) stop() { f.must(f.server.Shutdown(context.Background())) }

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// decide sends events, a second apart, and then polls.
func (f *fixture) decide(lines ...string) (last events.Decision) {
	for _, line := range lines {
		ev, err := events.Parse([]byte(line))
		f.must(err)
		f.seconds.Add(1)
		last = f.engine.Decide(ev)
	}
	f.Update(f.poll()())
	return last
}

// await takes that many detections off the feed, and then polls.
func (f *fixture) await(n int) {
	f.feed.follow(func(yield func(events.Detection, error) bool) {
		f.detections(func(d events.Detection, err error) bool { n--; return yield(d, err) && n > 0 })
	})
	f.decide()
}

// keys presses each key, and runs what follows from it up to the next poll.
func (f *fixture) keys(keys string) {
	for _, r := range keys {
		key := tea.KeyPressMsg{Code: r, Text: string(r)}
		if r < ' ' {
			key.Text = ""
		}
		for _, cmd := f.Update(key); cmd != nil; {
			msg := cmd()
			if _, cmd = f.Update(msg); msg == (tea.QuitMsg{}) {
				f.t.Fatalf("%q quit", r)
			} else if _, last := msg.(polled); last {
				break
			}
		}
	}
}

// shows compares with runs of spaces taken as one. A text that starts with ! must be absent.
func (f *fixture) shows(texts ...string) {
	f.t.Helper()
	screen := ansi.Strip(f.View().Content)
	for _, text := range texts {
		if want, absent := strings.CutPrefix(text, "!"); strings.Contains(strings.Join(strings.Fields(screen), " "), want) == absent {
			f.t.Errorf("want %s in:\n%s", text, screen)
		}
	}
}

func (f *fixture) pending(want int) {
	f.t.Helper()
	if asks := f.engine.Asks(); len(asks) != want {
		f.t.Fatalf("want %d pending asks, got %+v", want, asks)
	}
}

func tool(name string) string { return `{"type":"mcp.request","vm":"a","mcp":{"tool":"` + name + `"}}` }
