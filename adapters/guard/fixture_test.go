package guard_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/guard"
	"github.com/weir/weir/adapters/internal/enginetest"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

// epoch is where the engine's clock starts, part of the way into a second.
var epoch = time.Unix(1_800_000_000, 250e6)

var loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}

var elsewhere = netip.MustParsePrefix("192.0.2.0/24")

// fixture is a real bus, engine and ledger, on a clock that only the test moves.
type fixture struct {
	*testing.T
	client  *bus.Client
	url     string
	elapsed atomic.Int64
	// reached counts the requests that got to the application.
	reached atomic.Int64

	mu         sync.Mutex
	log        strings.Builder
	detections []events.Detection
}

// start takes the name of a pack, or the text of a rule file.
func start(t *testing.T, source string) *fixture {
	f := &fixture{T: t}
	files, err := rules.ReadFS(rulesd.Packs, "packs/"+source, source)
	if err != nil {
		files.Rules = enginetest.Rules(source)
	}
	f.client = enginetest.Start(t, enginetest.Config{
		Rules: files.Rules, Clock: func() time.Time { return epoch.Add(time.Duration(f.elapsed.Load())) },
		OnCommit: func(entry ledger.Entry) {
			f.mu.Lock()
			defer f.mu.Unlock()
			f.detections = append(f.detections, entry.Detections...)
		},
	}).Client
	return f
}

func (f *fixture) config() guard.Config {
	return guard.Config{Gate: adapters.Gate{Engine: f.client}, Log: zerolog.New(f)}
}

func (f *fixture) serve(handler http.Handler) string {
	server := httptest.NewServer(handler)
	f.Cleanup(server.Close)
	return server.URL
}

// listen starts a proxy for app, or a forward-auth endpoint if that is nil.
func (f *fixture) listen(cfg guard.ServerConfig, app http.HandlerFunc) *guard.Server {
	cfg.Addr, cfg.Gate, cfg.Log = "127.0.0.1:0", f.config().Gate, f.config().Log
	if app != nil {
		cfg.Upstream = f.serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { f.reached.Add(1); app(w, r) }))
	}
	server, err := guard.Listen(cfg)
	f.must(err)
	f.Cleanup(func() { f.must(server.Shutdown(context.Background())) })
	f.url = "http://" + server.Addr()
	return server
}

func (f *fixture) wait(d time.Duration) { f.elapsed.Add(int64(d)) }

func (f *fixture) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(p)
}

func (f *fixture) logged() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.String()
}

// recorded lists the rules of the ledger's rows.
func (f *fixture) recorded() (ids string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, d := range f.detections {
		ids += d.Rule + " "
	}
	return strings.TrimSpace(ids)
}

type reply struct {
	http.Header
	status int
	body   string
}

// send makes a request such as "GET /", with headers such as "Name: value".
func (f *fixture) send(line, body string, headers ...string) reply {
	f.Helper()
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequestWithContext(f.Context(), method, f.url+path, strings.NewReader(body))
	f.must(err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	resp, err := http.DefaultClient.Do(req)
	f.must(err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	f.must(err)
	return reply{resp.Header, resp.StatusCode, string(text)}
}

// admitted sends a request n times, and counts the answers that are 200.
func (f *fixture) admitted(n int, line, body string, headers ...string) (count int) {
	for range n {
		if f.send(line, body, headers...).status == http.StatusOK {
			count++
		}
	}
	return count
}

type socket struct {
	*websocket.Conn
	f   *fixture
	ctx context.Context
}

// dial offers compression, as browsers do.
func (f *fixture) dial(path string) socket {
	ctx, cancel := context.WithTimeout(f.Context(), patience)
	f.Cleanup(cancel)
	conn, _, err := websocket.Dial(ctx, f.url+path, &websocket.DialOptions{CompressionMode: websocket.CompressionContextTakeover}) //nolint:bodyclose // Dial owns the body
	f.must(err)
	conn.SetReadLimit(-1)
	f.Cleanup(func() { _ = conn.CloseNow() })
	return socket{conn, f, ctx}
}

func (s socket) say(text string) { s.f.must(s.Write(s.ctx, websocket.MessageText, []byte(text))) }

func (s socket) hear() string {
	s.f.Helper()
	_, text, err := s.Read(s.ctx)
	s.f.must(err)
	return string(text)
}

// echo returns a request's body, or each message of a WebSocket.
func echo(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Upgrade") == "" {
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
		return
	}
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{CompressionMode: websocket.CompressionContextTakeover})
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	conn.SetReadLimit(-1)
	for {
		kind, message, err := conn.Read(r.Context())
		if err != nil || conn.Write(r.Context(), kind, message) != nil {
			return
		}
	}
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t testing.TB, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("want %s in:\n%s", want, text)
	}
}
