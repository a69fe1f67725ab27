package api

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

const (
	token     = "the-operator-token"
	bearer    = "Authorization: Bearer " + token
	someRules = `rules:
  - {id: burst, event: http.request, per: [vm, http.host], limit: {count: 2, window: 1h}, cooldown: 0, action: block}
  - {id: usd, event: model.request, limit: {cost: $5, window: 1d}, action: block}
  - {id: tools, event: mcp.request, action: ask}
`
	httpEvent  = `{"type":"http.request","vm":"vm-1","http":{"host":"a.test"}}`
	usageEvent = `{"type":"model.usage","vm":"vm-1","model":{"call":"a","cost_usd":1.5}}`
)

// fixture is the API of a real engine and ledger, on a clock that the test moves.
type fixture struct {
	Config
	t       *testing.T
	dir     string
	handler http.Handler
	elapsed atomic.Int64
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func compile(tb testing.TB, text string) *rules.Set {
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(text)}, SignInRule()}, nil)
	must(tb, err)
	return set
}

func newFixture(t *testing.T, text string) *fixture {
	t.Parallel()
	f := &fixture{t: t, dir: t.TempDir(), Config: Config{Token: token, Hosts: []string{"Weir.Example.org"}, Metrics: prometheus.NewRegistry()}}
	var console atomic.Pointer[Console]
	journal, err := ledger.Open(f.dir, ledger.Options{OnCommit: func(e ledger.Entry) {
		if c := console.Load(); c != nil {
			c.Show(e.Detections)
			c.ShowAsks(e.Asks)
		}
	}})
	must(t, err)
	t.Cleanup(func() { _ = journal.Close() })
	f.Engine, err = engine.New(engine.Config{Rules: compile(t, text), Journal: journal, Clock: f.now,
		Observe: func(ev *events.SecurityEvent) { f.Console.Observe(ev) }})
	must(t, err)
	f.Console, f.Checks = newConsole(f.Engine, f.dir, f.now), []Check{{Name: "ledger", Err: journal.Err, Vital: true}}
	console.Store(f.Console)
	f.handler = Handler(f.Config)
	return f
}

func (f *fixture) now() time.Time {
	return time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC).Add(time.Duration(f.elapsed.Load()))
}

func (f *fixture) pass(d time.Duration) { f.elapsed.Add(int64(d)) }

// send makes a request such as "GET /healthz". The header From sets the client's address.
func (f *fixture) send(route, body string, headers ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	r, w := httptest.NewRequest(method, "http://127.0.0.1:4780"+path, strings.NewReader(body)), httptest.NewRecorder()
	for _, header := range headers {
		switch name, value, _ := strings.Cut(header, ": "); name {
		case "Host":
			r.Host = value
		case "From":
			r.RemoteAddr = value
		default:
			r.Header.Set(name, value)
		}
	}
	f.handler.ServeHTTP(w, r)
	return w
}

func (f *fixture) want(status int, route, body string, headers ...string) *httptest.ResponseRecorder {
	f.t.Helper()
	w := f.send(route, body, headers...)
	if w.Code != status {
		f.t.Errorf("%s %s %q: got %d, want %d: %.200s", route, body, headers, w.Code, status, w.Body)
	}
	return w
}

func (f *fixture) decide(events ...string) {
	f.t.Helper()
	f.want(200, "POST /v1/decide", "["+strings.Join(events, ",")+"]", bearer)
}

// signIn returns the header that carries a new session.
func (f *fixture) signIn() string {
	f.t.Helper()
	cookie, _, _ := strings.Cut(f.want(204, "POST /sign-in", `{"token":"`+token+`"}`).Header().Get("Set-Cookie"), ";")
	return "Cookie: " + cookie
}

func get[T any](f *fixture, path string) (page T) {
	f.t.Helper()
	must(f.t, json.Unmarshal(f.want(200, "GET "+path, "", bearer).Body.Bytes(), &page))
	return page
}
