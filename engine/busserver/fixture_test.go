package busserver

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"go.uber.org/goleak"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testRules = `
version: 1
rules:
  - id: dns-tunnel
    event: dns.query
    per: [vm, dns.domain]
    limit: {distinct: 2, of: dns.subdomain, window: 1h}
    action: block
    severity: high
  - {id: http-burst, event: http.request, per: [vm, http.host], limit: {count: 2, window: 1h}, action: block}
  - {id: shell, event: mcp.request, match: 'mcp.tool == "shell"', limit: {count: 2, window: 1h}, action: ask, severity: low}
  - {id: broker, event: plugin.call, match: 'plugin.name == "broker"', limit: {count: 2, window: 1h}, action: block}
  - {id: spend, event: [model.request, model.usage], limit: {cost: 5, window: 1h}, action: block}
  - {id: per-vm, event: signal, match: 'signal.name == "vm"', limit: {count: 1, window: 1h}, action: block}
  - {id: per-profile, event: signal, match: 'signal.name == "profile"', per: [profile], limit: {count: 1, window: 1h}, action: block}
  - {id: per-corp, event: signal, match: 'signal.name == "corp"', per: [], limit: {count: 1, window: 1h}, action: block}
  - {id: scoped, event: signal, match: 'signal.name == "scoped"', corps: [acme], profiles: [strict], action: block}
  - {id: hundred, event: signal, match: 'signal.name == "hundred"', per: [], limit: {count: 100, window: 1h}, action: block}
  - {id: in-order, event: signal, match: 'signal.name == "order"', limit: {count: int(signal.value), window: 1h}, action: block}
`

const (
	token = "s3cr3t-token"
	// patience bounds a wait that is expected to end at once.
	patience = 2 * time.Minute
)

// fixture is an engine with a SQLite ledger, served on a NATS server.
type fixture struct {
	*Server
	access bus.Config
	dir    string
	// disk is held to keep commits from completing.
	disk sync.Mutex
}

func start(t testing.TB) *fixture {
	t.Helper()
	return startOn(t, bus.Config{URL: embed(t, EmbedConfig{Addr: "127.0.0.1:0"}).Addr(), Token: token}, Config{})
}

func startOn(t testing.TB, access bus.Config, cfg Config) *fixture {
	t.Helper()
	f := &fixture{access: access, dir: t.TempDir()}
	var serving atomic.Pointer[Server]
	journal, err := ledger.Open(f.dir, ledger.Options{OnCommit: func(entry ledger.Entry) {
		f.disk.Lock()
		defer f.disk.Unlock()
		for _, d := range entry.Detections {
			serving.Load().PublishDetection(d)
		}
		for _, ask := range entry.Asks {
			serving.Load().PublishAsk(ask)
		}
	}})
	must(t, err)
	t.Cleanup(func() { must(t, journal.Close()) })
	f.Server, err = Serve(f.host(t, "weir", "engine").Conn(), newEngine(t, journal), cfg)
	must(t, err)
	serving.Store(f.Server)
	t.Cleanup(func() { must(t, f.Shutdown(deadline(t))) })
	return f
}

func newEngine(t testing.TB, journal *ledger.Ledger) *engine.Engine {
	t.Helper()
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(testRules)}}, nil)
	must(t, err)
	eng, err := engine.New(engine.Config{Rules: set, Journal: journal})
	must(t, err)
	return eng
}

func embed(t testing.TB, cfg EmbedConfig) *Embedded {
	t.Helper()
	cfg.Token = token
	e, err := Embed(cfg)
	must(t, err)
	t.Cleanup(e.Shutdown)
	return e
}

// existing starts a NATS server such as an operator already runs.
func existing(t testing.TB, opts *server.Options) *server.Server {
	t.Helper()
	opts.Host, opts.NoSigs, opts.AuthTimeout, opts.TLSTimeout = "127.0.0.1", true, patience.Seconds(), patience.Seconds()
	if opts.Port == 0 {
		opts.Port = server.RANDOM_PORT
	}
	s, err := server.NewServer(opts)
	must(t, err)
	s.Start()
	t.Cleanup(s.Shutdown)
	if s.Addr() == nil {
		t.Fatal("the NATS server is not listening")
	}
	return s
}

func (f *fixture) host(t testing.TB, corp, origin string) *bus.Client {
	t.Helper()
	cfg := f.access
	cfg.Corp, cfg.Origin, cfg.Timeout = corp, origin, patience
	client, err := bus.Connect(cfg)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

// stallDisk keeps every commit pending until resume is called.
func (f *fixture) stallDisk(t *testing.T) (resume func()) {
	f.disk.Lock()
	resume = sync.OnceFunc(f.disk.Unlock)
	t.Cleanup(resume)
	return resume
}

func (f *fixture) reader(t *testing.T) *ledger.Reader {
	t.Helper()
	reader, err := ledger.OpenReader(f.dir)
	must(t, err)
	t.Cleanup(func() { must(t, reader.Close()) })
	return reader
}

func rows[T any](t *testing.T, cursor *ledger.Cursor[T], err error) (all []T) {
	t.Helper()
	must(t, err)
	for row, err := range cursor.All(t.Context()) {
		must(t, err)
		all = append(all, row)
	}
	return all
}

func parse(t testing.TB, text string) *events.SecurityEvent {
	t.Helper()
	e, err := events.Parse([]byte(text))
	must(t, err)
	return e
}

func signal(name, profile, vm string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.SignalReport, Profile: profile, VM: vm, Signal: &events.Signal{Name: name}}
}

func wantVerdict(t *testing.T, client *bus.Client, e *events.SecurityEvent, want events.Verdict) events.Decision {
	t.Helper()
	d, err := client.Decide(t.Context(), e)
	if err != nil || d.Verdict != want || d.Error != "" {
		t.Fatalf("got %+v, %v; want %s", d, err, want)
	}
	return d
}

func subscribe(t *testing.T, conn *nats.Conn, subject string) *nats.Subscription {
	t.Helper()
	sub, err := conn.SubscribeSync(subject)
	must(t, err)
	must(t, conn.Flush())
	return sub
}

func nextJSON[T any](t *testing.T, sub *nats.Subscription) (value T) {
	t.Helper()
	msg, err := sub.NextMsg(patience)
	must(t, err)
	must(t, json.Unmarshal(msg.Data, &value))
	return value
}

func request[T any](t *testing.T, conn *nats.Conn, subject, body string) (value T) {
	t.Helper()
	msg, err := conn.Request(subject, []byte(body), patience)
	must(t, err)
	if err := json.Unmarshal(msg.Data, &value); err != nil {
		t.Fatalf("%v in %s", err, msg.Data)
	}
	return value
}

func deadline(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return ctx
}

func next[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing arrived")
	}
	return value
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
