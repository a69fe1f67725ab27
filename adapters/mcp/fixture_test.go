package mcp

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/internal/enginetest"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const testRules = `
version: 1
rules:
  - {id: no-drop, event: mcp.request, match: 'mcp.server == "db" && mcp.tool == "drop"', action: block}
  - {id: ask-deploy, event: mcp.request, match: 'mcp.tool == "deploy"', action: ask}
  - {id: ration, event: mcp.request, match: 'mcp.tool == "rationed"', limit: {count: 1, window: 1h, fixed: true}, action: block}
  - {id: broken, event: mcp.request, match: 'mcp.tool == "broken" && mcp.arguments.absent == 1', action: block}
  - {id: no-etc, event: mcp.request, match: 'mcp.method == "resources/read" && mcp.arguments.uri == "file:///etc/x"', action: block}
  - {id: no-leak, event: mcp.request, match: 'mcp.method == "prompts/get" && mcp.arguments.name == "leak"', action: block}
`

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

// fixture is a real bus, engine and ledger, on a clock that stands still.
type fixture struct {
	*bus.Client
	t          *testing.T
	engine     *enginetest.Engine
	detections chan events.Detection
	// waits and left get an ask's id as a wait for it begins, and ends unanswered.
	waits, left chan string
	beat        time.Duration
}

func start(t *testing.T) *fixture {
	f := &fixture{t: t, detections: make(chan events.Detection, 256), waits: make(chan string, 256), left: make(chan string, 256)}
	now := time.Now()
	f.engine = enginetest.Start(t, enginetest.Config{
		Rules: enginetest.Rules(testRules), Clock: func() time.Time { return now },
		OnCommit: func(entry ledger.Entry) {
			for _, d := range entry.Detections {
				f.detections <- d
			}
		},
	})
	f.Client = f.engine.Client
	return f
}

func (f *fixture) WaitForAsk(ctx context.Context, id string) (events.AskState, error) {
	f.waits <- id
	state, err := f.Client.WaitForAsk(ctx, id)
	if err != nil {
		f.left <- id
	}
	return state, err
}

func (f *fixture) approve(id string) {
	_, err := f.engine.Approve(id, "test", 0)
	must(f.t, err)
}

func (f *fixture) config() Config {
	return Config{Addr: "127.0.0.1:0", Server: "db", beat: f.beat, Gate: adapters.Gate{Engine: f, Guests: adapters.Identity{Profile: "code", VM: "one"}}}
}

// pipes are the outer ends of a relay.
type pipes struct {
	clientOut, serverOut io.WriteCloser
	clientIn, serverIn   io.ReadCloser
}

func (f *fixture) relay() pipes {
	var p pipes
	var s Streams
	s.FromClient, p.clientOut = io.Pipe()
	s.FromServer, p.serverOut = io.Pipe()
	p.clientIn, s.ToClient = io.Pipe()
	p.serverIn, s.ToServer = io.Pipe()
	done := make(chan error, 1)
	go func() { done <- Relay(f.t.Context(), f.config(), s) }()
	f.t.Cleanup(func() {
		for _, end := range []io.Closer{p.clientOut, p.serverOut, p.clientIn, p.serverIn} {
			_ = end.Close()
		}
		_ = next(f.t, done)
	})
	return p
}

func (f *fixture) front(upstream http.Handler, wait time.Duration) *Server {
	server := httptest.NewServer(upstream)
	f.t.Cleanup(server.Close)
	cfg := f.config()
	cfg.Upstream, cfg.AllowHosts = server.URL+"/mcp?tenant=a", []string{"weir.test"}
	s, err := listen(cfg, wait)
	must(f.t, err)
	f.t.Cleanup(func() { _ = s.Shutdown(f.t.Context()) })
	return s
}

func linesOf(r io.Reader) <-chan string {
	lines := make(chan string, 256)
	go func() {
		defer close(lines)
		for text := bufio.NewReader(r); ; {
			line, err := text.ReadString('\n')
			if err != nil {
				return
			}
			lines <- strings.TrimSuffix(line, "\n")
		}
	}()
	return lines
}

func call(id, tool, arguments string) string {
	return `{"jsonrpc":"2.0","method":"tools/call","params":{"name":"` + tool + `","arguments":` + arguments + `},"id":` + id + `}`
}

func cancelOf(id string) string {
	return `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":` + id + `}}`
}

const ping = `{"jsonrpc":"2.0","id":"last","method":"ping"}`

func next[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing arrived")
	}
	return value
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("want %s in %.400s", want, text)
		}
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %.400v, want %.400v", got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
