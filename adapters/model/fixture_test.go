package model

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/internal/enginetest"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

var (
	noon  = time.Date(2026, 10, 15, 12, 0, 0, 0, time.UTC)
	guest = adapters.Identity{Profile: "code", VM: "one"}
)

type setup struct {
	// limit is that of the one rule, budget. It is ample when empty.
	limit string
	// rules are further rules, one a line.
	rules     string
	unmetered []string
	failOpen  bool
	// tune changes the proxy before it serves.
	tune func(*Proxy)
}

// received is a request as the provider got it.
type received struct {
	*http.Request
	body string
}

// fixture is an adapter with a real bus, engine and ledger. Every provider's
// upstream is one mock, and nothing else can be dialled.
type fixture struct {
	*Server
	t        testing.TB
	upstream *httptest.Server
	client   *http.Client
	respond  atomic.Pointer[http.HandlerFunc]
	// pieces, if set, gives the size of each read of the provider's reply.
	pieces    atomic.Pointer[func() int]
	forwarded chan received

	engine *enginetest.Engine
	// elapsed is the time since noon, for the engine and the adapter.
	elapsed atomic.Int64
	// decided are the requests that the engine has answered, and settled the rows on disk.
	decided chan events.SecurityEvent
	usages  chan events.Model
	settled chan ledger.Call
	// lastHold is the ledger entry of the latest hold.
	lastHold atomic.Pointer[ledger.Entry]
	log      lockedText
}

func start(t testing.TB, s setup) *fixture {
	t.Helper()
	f := &fixture{
		t: t, forwarded: make(chan received, 1024), client: &http.Client{Transport: loopbackOnly(t), Timeout: patience},
		decided: make(chan events.SecurityEvent, 1024), usages: make(chan events.Model, 1024), settled: make(chan ledger.Call, 1024),
	}
	f.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	f.startEngine(s)
	f.reply(http.StatusOK, chatReply)
	f.upstream = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		offer(f.forwarded, received{r, string(body)})
		(*f.respond.Load())(w, r)
	}))
	t.Cleanup(f.upstream.Close)
	upstreams := map[string]string{"local": f.upstream.URL + "/base/"}
	for _, provider := range builtIn {
		upstreams[provider.Name] = f.upstream.URL
	}
	proxy, err := NewProxy(Config{
		Upstreams: upstreams, AllowUnmetered: s.unmetered, Transport: splitter{loopbackOnly(t), f}, Log: zerolog.New(&f.log),
		Gate: adapters.Gate{Engine: spy{f.engine.Client, f}, Guests: guest, FailOpen: s.failOpen},
	})
	must(t, err)
	if proxy.now, proxy.linger = f.now, 0; s.tune != nil {
		s.tune(proxy)
	}
	f.Server, err = listen("127.0.0.1:0", proxy)
	must(t, err)
	t.Cleanup(func() { _ = f.Shutdown(t.Context()) })
	return f
}

func (f *fixture) now() time.Time { return noon.Add(time.Duration(f.elapsed.Load())) }

func (f *fixture) startEngine(s setup) {
	text := "version: 1\nrules:\n- {id: budget, event: model.request, action: block, limit: " + cmp.Or(s.limit, "{cost: 1000000, calendar: day}") + "}\n" + s.rules
	f.engine = enginetest.Start(f.t, enginetest.Config{Rules: enginetest.Rules(text), Clock: f.now, OnCommit: func(entry ledger.Entry) {
		for _, row := range entry.Calls {
			if row.Status == ledger.Held {
				f.lastHold.Store(&entry)
			} else {
				offer(f.settled, row)
			}
		}
	}})
}

// spy is the bus client, with a copy of what passes through it.
type spy struct {
	*bus.Client
	*fixture
}

func (s spy) Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error) {
	sent := *e
	if e.Model != nil {
		sent.Model = new(*e.Model)
	}
	defer offer(s.decided, sent)
	return s.Client.Decide(ctx, e)
}

func (s spy) Settle(e *events.SecurityEvent) error {
	defer offer(s.usages, *e.Model)
	return s.Client.Settle(e)
}

func loopbackOnly(t testing.TB) *http.Transport {
	transport := newTransport(adapters.UpstreamProxy{})
	transport.Proxy = nil
	transport.DialContext = func(ctx context.Context, network, addr string) (net.Conn, error) {
		if parsed, err := netip.ParseAddrPort(addr); err != nil || !parsed.Addr().IsLoopback() {
			t.Errorf("a test tried to reach %s", addr)
			return nil, fmt.Errorf("%s is not a loopback address", addr)
		}
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// splitter cuts replies at chosen bytes, which a socket would join again.
type splitter struct {
	*http.Transport
	f *fixture
}

func (s splitter) RoundTrip(r *http.Request) (*http.Response, error) {
	reply, err := s.Transport.RoundTrip(r)
	if size := s.f.pieces.Load(); err == nil && size != nil {
		reply.Body = splitBody{reply.Body, *size}
	}
	return reply, err
}

type splitBody struct {
	io.ReadCloser
	size func() int
}

func (b splitBody) Read(p []byte) (int, error) { return b.ReadCloser.Read(p[:min(len(p), b.size())]) }

type lockedText struct {
	sync.Mutex
	text strings.Builder
}

func (l *lockedText) Write(p []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	return l.text.Write(p)
}

func (l *lockedText) String() string {
	l.Lock()
	defer l.Unlock()
	return l.text.String()
}

func (f *fixture) handleWith(respond http.HandlerFunc) { f.respond.Store(&respond) }

// reply makes the provider give one answer. The header is pairs of name and value.
func (f *fixture) reply(status int, body string, header ...string) {
	f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
		if w.Header().Set("Content-Type", "application/json"); strings.Contains(body, "\n\n") {
			w.Header().Set("Content-Type", "text/event-stream")
		}
		setHeader(w.Header(), header)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

// stall makes the provider send first, and then rest once the result is closed.
func (f *fixture) stall(first, rest string) chan<- struct{} {
	resume := make(chan struct{})
	f.handleWith(func(w http.ResponseWriter, r *http.Request) {
		if first != "" {
			_, _ = io.WriteString(w, first)
			w.(http.Flusher).Flush()
		}
		select {
		case <-resume:
			_, _ = io.WriteString(w, rest)
		case <-r.Context().Done():
		}
	})
	return resume
}

func setHeader(header http.Header, pairs []string) {
	for i := 0; i < len(pairs); i += 2 {
		header.Set(pairs[i], pairs[i+1])
	}
}

// answer is what a client got. Err is set if it got none, or only part.
type answer struct {
	status int
	header http.Header
	body   string
	err    error
}

func (f *fixture) request(ctx context.Context, method, path, body string, header ...string) *http.Request {
	r, err := http.NewRequestWithContext(ctx, method, "http://"+f.Addr()+path, strings.NewReader(body))
	must(f.t, err)
	setHeader(r.Header, header)
	return r
}

func (f *fixture) do(r *http.Request) answer {
	reply, err := f.client.Do(r)
	if err != nil {
		return answer{err: err}
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	return answer{reply.StatusCode, reply.Header, string(body), err}
}

func (f *fixture) post(path, body string, header ...string) answer {
	return f.do(f.request(f.t.Context(), http.MethodPost, path, body, header...))
}

// open starts a call, and returns the rest of its reply once first has arrived.
func (f *fixture) open(path, body, first string) io.ReadCloser {
	f.t.Helper()
	reply, err := f.client.Do(f.request(f.t.Context(), http.MethodPost, path, body))
	must(f.t, err)
	f.t.Cleanup(func() { _ = reply.Body.Close() })
	got := make([]byte, len(first))
	_, err = io.ReadFull(reply.Body, got)
	must(f.t, err)
	equal(f.t, string(got), first)
	return reply.Body
}

func (a answer) want(t testing.TB, status int, body string) {
	t.Helper()
	if a.err != nil || a.status != status || a.body != body {
		t.Fatalf("got %d, %v, %.2000q\nwant %d, %.2000q", a.status, a.err, a.body, status, body)
	}
}

// wantRefusal checks the status, whether a retry is invited, and words in the message.
func (a answer) wantRefusal(t testing.TB, status int, retry bool, words ...string) {
	t.Helper()
	var body struct {
		Error struct {
			Message string `json:"message"`
		} `json:"error"`
	}
	if a.err != nil || a.status != status || json.Unmarshal([]byte(a.body), &body) != nil {
		t.Fatalf("got %d, %v, %.500s; want a refusal with %d", a.status, a.err, a.body, status)
	}
	if a.header.Get("X-Should-Retry") != fmt.Sprint(retry) || (a.header.Get("Retry-After") != "") != retry {
		t.Errorf("want retry %t, got %v", retry, a.header)
	}
	for _, word := range append(words, "weir: ") {
		if !strings.Contains(body.Error.Message, word) {
			t.Errorf("%q does not say %q", body.Error.Message, word)
		}
	}
}

// wantRow checks the next settled call, and returns it.
func (f *fixture) wantRow(input, output int64, estimated bool) ledger.Call {
	f.t.Helper()
	row := next(f.t, f.settled)
	if row.Status != ledger.Settled || row.InputTokens != input || row.OutputTokens != output || row.Estimated != estimated || (row.Cost == 0) != (input+output == 0) {
		f.t.Fatalf("got %+v, want %d in, %d out, estimated %t", row, input, output, estimated)
	}
	return row
}

// budget is the counter of the rule of that name.
func (f *fixture) budget() engine.Counter {
	f.t.Helper()
	counters, _ := f.engine.Counters(engine.CounterFilter{Rule: "budget"}, 1)
	if len(counters) == 0 {
		return engine.Counter{}
	}
	return counters[0]
}

// offer drops what a test does not read.
func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

func next[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing arrived")
	}
	return value
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
