package bus

import (
	"errors"
	"net"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

// The tests in this package stand at the far end of a real NATS server, to see
// the messages and to answer in ways that the engine never does. The tests of
// engine/busserver run this client against the engine.

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

func startNATS(t *testing.T, opts server.Options) *server.Server {
	t.Helper()
	opts.Host, opts.NoSigs, opts.AuthTimeout = "127.0.0.1", true, patience.Seconds()
	if opts.Port == 0 {
		opts.Port = server.RANDOM_PORT
	}
	s, err := server.NewServer(&opts)
	must(t, err)
	s.Start()
	t.Cleanup(s.Shutdown)
	if s.Addr() == nil {
		t.Fatal("the NATS server is not listening")
	}
	return s
}

func portOf(s *server.Server) int { return s.Addr().(*net.TCPAddr).Port }

func connect(t *testing.T, s *server.Server, cfg Config) *Client {
	t.Helper()
	cfg.URL = s.ClientURL()
	if cfg.Timeout == 0 {
		cfg.Timeout = patience
	}
	c, err := Connect(cfg)
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

// tap returns the messages that reach the engine's side of the bus.
func tap(t *testing.T, s *server.Server, options ...nats.Option) <-chan *nats.Msg {
	t.Helper()
	conn, err := nats.Connect(s.ClientURL(), append(options, nats.NoReconnect())...)
	must(t, err)
	t.Cleanup(conn.Close)
	messages := make(chan *nats.Msg, 2*maxCalls)
	_, err = conn.ChanSubscribe("weir.v1.>", messages)
	must(t, err)
	must(t, conn.Flush())
	return messages
}

func idsIn(t *testing.T, msg *nats.Msg) (ids []string) {
	t.Helper()
	body := msg.Data
	if body[0] != '[' {
		body = []byte("[" + string(body) + "]")
	}
	var batch []events.SecurityEvent
	must(t, json.Unmarshal(body, &batch))
	for _, e := range batch {
		ids = append(ids, e.ID)
	}
	return ids
}

// allow answers every event in msg, and returns how many there were.
func allow(t *testing.T, msg *nats.Msg) int {
	t.Helper()
	var decisions []events.Decision
	for _, id := range idsIn(t, msg) {
		decisions = append(decisions, events.Decision{Event: id, Verdict: events.Allow})
	}
	body, err := json.Marshal(decisions)
	must(t, err)
	if msg.Data[0] != '[' {
		body = body[1 : len(body)-1]
	}
	must(t, msg.Respond(body))
	return len(decisions)
}

func signal(id string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.SignalReport, ID: id}
}

type outcome struct {
	events.Decision
	err error
}

func start(t *testing.T, c *Client, e *events.SecurityEvent) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		d, err := c.Decide(t.Context(), e)
		done <- outcome{d, err}
	}()
	return done
}

func next[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience / 2):
		t.Fatal("nothing arrived")
	}
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (o outcome) wantAllowed(t *testing.T, id string) {
	t.Helper()
	if o.err != nil || !o.Allowed() || o.Event != id {
		t.Fatalf("got %+v, want %s allowed", o, id)
	}
}

// wantFailure checks that the call was blocked, and that a host could fail open
// only if want says so. A nil want is any error that fails closed.
func (o outcome) wantFailure(t *testing.T, want error) {
	t.Helper()
	if o.err == nil || want != nil && !errors.Is(o.err, want) || o.Verdict != events.Block || o.Error == "" {
		t.Fatalf("got %+v, want a block with the error %v", o, want)
	}
	if errors.Is(o.err, adapters.ErrUnreachable) && !errors.Is(want, adapters.ErrUnreachable) {
		t.Fatalf("%v would let a host fail open", o.err)
	}
}
