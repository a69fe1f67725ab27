package http

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/internal/enginetest"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// net/http lingers for half a second on a connection whose request it left unread,
// which outlasts the check if the last test does that.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("net/http.(*conn).closeWriteAndWait"))
}

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

// public is what every name resolves to. The fixture's dialer never dials it.
const public = "203.0.113.7"

const testRules = `
version: 1
rules:
  - {id: no-evil-name, event: dns.query, match: 'dns.domain == "evil.test"', action: block}
  - {id: no-bad-host, event: http.request, match: 'http.host == "bad.test"', action: block}
  - {id: no-admin, event: http.request, match: 'http.path == "/admin"', action: block}
  - {id: ration, event: http.request, match: 'http.path == "/rationed"', limit: {count: 1, window: 90500ms, fixed: true}, action: block}
  - {id: uploads, event: http.request, match: 'http.path == "/upload"', limit: {sum: 300000, of: http.bytes, window: 1h}, action: block}
  - {id: odd, event: http.request, match: 'http.path == "/odd" || http.host == "odd.test"', action: ask}
  - {id: no-blind, event: http.request, match: 'http.host == "seen.test" && labels.?tunnel.orValue("") == "opaque"', action: block}
  - {id: one-call, event: model.request, limit: {count: 1, window: 1h}, action: block}
`

// guests knows VMs by token, and a guest without one unless strict is set.
type guests struct{ strict atomic.Bool }

func (g *guests) Identify(_ netip.Addr, token string) (adapters.Identity, bool) {
	vm, valid := strings.CutPrefix(token, "token-")
	return adapters.Identity{Profile: "code", VM: cmp.Or(vm, "one")}, valid || !g.strict.Load()
}

// record is a list that several goroutines add to.
type record[T any] struct {
	mu    sync.Mutex
	items []T
}

func (r *record[T]) add(item T) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.items = append(r.items, item)
}

func (r *record[T]) all() []T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.items)
}

// fixture is an adapter with a real bus, engine and ledger. Its dialer connects
// ports 80 and 443 of the public address to mocks, and only records anything else.
type fixture struct {
	*Server
	t      *testing.T
	engine *enginetest.Engine
	guests guests
	roots  *x509.CertPool
	client *http.Client
	mux    *http.ServeMux
	// mocks maps an address that the adapter dials to the mock that stands for it.
	mocks sync.Map

	// waiting has the asks that the adapter waits on, and denied those that end so.
	waiting, denied   chan string
	resolved, dialled record[string]
	forwarded         record[*http.Request]
	judged            record[events.SecurityEvent]
}

type setup struct {
	intercept bool
	// rules are further rules, one a line.
	rules  string
	config func(*Config)
	limits func(*limits)
}

func start(t *testing.T, s setup) *fixture {
	t.Helper()
	f := &fixture{t: t, waiting: make(chan string, 64), denied: make(chan string, 64), mux: http.NewServeMux()}
	trusted := f.startUpstreams()
	cfg := Config{
		Addr: "127.0.0.1:0", Gate: adapters.Gate{Engine: spy{f.startEngine(s.rules), f}, Guests: &f.guests}, Dial: f.dialMock,
		Resolve: func(_ context.Context, name string) ([]netip.Addr, error) {
			f.resolved.add(name)
			return []netip.Addr{netip.MustParseAddr(public)}, nil
		},
	}
	if f.roots = trusted; s.intercept {
		cfg.CA, f.roots = newCA(t)
	}
	limits := defaultLimits
	if s.limits != nil {
		s.limits(&limits)
	}
	if s.config != nil {
		s.config(&cfg)
	}
	var err error
	f.Server, err = listen(cfg, limits)
	must(t, err)
	f.transport.usual.TLSClientConfig, f.transport.http1.TLSClientConfig = &tls.Config{RootCAs: trusted}, &tls.Config{RootCAs: trusted}
	f.client = &http.Client{Timeout: patience, Transport: &http.Transport{
		Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: f.Addr()}), TLSClientConfig: &tls.Config{RootCAs: f.roots}, ForceAttemptHTTP2: true,
	}}
	t.Cleanup(func() {
		f.client.CloseIdleConnections()
		_ = f.Shutdown(t.Context())
		if stats := f.Stats(); stats.InFlight != 0 || stats.SpooledBytes != 0 {
			t.Errorf("still held after shutdown: %+v", stats)
		}
	})
	return f
}

func newCA(t *testing.T) (*CA, *x509.CertPool) {
	ca, err := OpenCA(t.TempDir())
	must(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca.PEM())
	return ca, roots
}

// startUpstreams serves f.mux, which by default describes the request. The
// certificate fits any name but forged.test.
func (f *fixture) startUpstreams() *x509.CertPool {
	f.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		_, _ = fmt.Fprintf(w, "%s %s %s %d", r.Proto, r.Host, r.RequestURI, n)
	})
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.forwarded.add(r)
		f.mux.ServeHTTP(w, r)
	})
	ca, roots := newCA(f.t)
	unsecured, secured := httptest.NewUnstartedServer(handler), httptest.NewUnstartedServer(handler)
	unsecured.Config.Protocols = new(http.Protocols)
	unsecured.Config.Protocols.SetHTTP1(true)
	unsecured.Config.Protocols.SetUnencryptedHTTP2(true)
	unsecured.Start()
	secured.EnableHTTP2, secured.Config.ErrorLog = true, silent
	secured.TLS = &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		leaf, err := ca.leaf(target{host: cmp.Or(strings.TrimPrefix(hello.ServerName, "forged."), public)}, time.Now())
		return &tls.Config{Certificates: []tls.Certificate{*leaf}, NextProtos: []string{"h2", "http/1.1"}}, err
	}}
	secured.StartTLS()
	f.t.Cleanup(unsecured.Close)
	f.t.Cleanup(secured.Close)
	f.mocks.Store(public+":80", unsecured.Listener.Addr().String())
	f.mocks.Store(public+":443", secured.Listener.Addr().String())
	return roots
}

func (f *fixture) dialMock(ctx context.Context, network, addr string) (net.Conn, error) {
	f.dialled.add(addr)
	if mock, found := f.mocks.Load(addr); found {
		return new(net.Dialer).DialContext(ctx, network, mock.(string))
	}
	return nil, errors.New("recorded, not dialled")
}

func (f *fixture) startEngine(more string) *bus.Client {
	noon := time.Date(2026, 10, 15, 12, 0, 0, 0, time.UTC)
	f.engine = enginetest.Start(f.t, enginetest.Config{
		Rules: enginetest.Rules(testRules + more), Clock: func() time.Time { return noon },
		OnCommit: func(entry ledger.Entry) {
			for _, ask := range entry.Asks {
				if ask.Status == events.AskDenied {
					f.denied <- ask.ID
				}
			}
		},
	})
	return f.engine.Client
}

// spy records the events on their way to the real engine.
type spy struct {
	*bus.Client
	f *fixture
}

func (s spy) Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error) {
	if e.Type != events.NetTransfer {
		s.f.judged.add(*e)
	}
	return s.Client.Decide(ctx, e)
}

func (s spy) WaitForAsk(ctx context.Context, id string) (events.AskState, error) {
	s.f.waiting <- id
	return s.Client.WaitForAsk(ctx, id)
}

func next[T any](t *testing.T, from <-chan T) (item T) {
	t.Helper()
	select {
	case item = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return item
}

// reply is a whole answer.
type reply struct {
	status int
	header http.Header
	body   string
}

func (f *fixture) read(resp *http.Response, err error) reply {
	f.t.Helper()
	must(f.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(f.t, err)
	return reply{resp.StatusCode, resp.Header, string(body)}
}

func (f *fixture) do(method, url string, body io.Reader) reply {
	f.t.Helper()
	req, err := http.NewRequestWithContext(f.t.Context(), method, url, body)
	must(f.t, err)
	return f.read(f.client.Do(req))
}

func (f *fixture) expect(got reply, status int, text string) {
	f.t.Helper()
	if got.status != status || !strings.Contains(got.body, text) {
		f.t.Errorf("got %d %q, want %d with %q", got.status, got.body, status, text)
	}
}

func (f *fixture) expectNothingDialled() {
	f.t.Helper()
	if dialled := f.dialled.all(); len(dialled) > 0 {
		f.t.Errorf("dialled %v", dialled)
	}
}

// wire is a client that writes its requests by hand.
type wire struct {
	net.Conn
	f    *fixture
	from *bufio.Reader
}

func (f *fixture) send(text string) *wire {
	f.t.Helper()
	conn, err := net.Dial("tcp", f.Addr())
	must(f.t, err)
	f.t.Cleanup(func() { _ = conn.Close() })
	must(f.t, conn.SetDeadline(time.Now().Add(patience)))
	return (&wire{conn, f, bufio.NewReader(conn)}).send(text)
}

func (w *wire) send(text string) *wire {
	w.f.t.Helper()
	_, err := io.WriteString(w, text)
	must(w.f.t, err)
	return w
}

func (w *wire) reply() reply {
	w.f.t.Helper()
	return w.f.read(http.ReadResponse(w.from, nil))
}

// rest is all that comes until the adapter closes the connection.
func (w *wire) rest() string {
	w.f.t.Helper()
	data, err := io.ReadAll(w.from)
	if timeout, is := errors.AsType[net.Error](err); is && timeout.Timeout() {
		w.f.t.Fatal("the connection stayed open")
	}
	return string(data)
}

func request(line string, headers ...string) string {
	return line + " HTTP/1.1\r\n" + strings.Join(append(headers, ""), "\r\n") + "\r\n"
}

func (f *fixture) tunnelTo(authority string, headers ...string) *wire {
	f.t.Helper()
	w := f.send(request("CONNECT "+authority, headers...))
	status, _ := w.from.ReadString('\n')
	if blank, _ := w.from.ReadString('\n'); !strings.Contains(status, " 200 ") || blank != "\r\n" {
		f.t.Fatalf("CONNECT %s: %s", authority, status)
	}
	return w
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
