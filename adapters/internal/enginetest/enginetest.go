// Package enginetest gives an adapter's tests the real thing to ask: an engine
// with a ledger on disk, behind a NATS server that opens no socket. Only tests
// import it, so the adapters themselves do not depend on the engine.
package enginetest

import (
	"context"
	"testing"
	"time"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/busserver"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

const (
	token = "token"
	// patience bounds a wait that is expected to end at once.
	patience = 2 * time.Minute
)

// Config is what differs from one test's engine to another's.
type Config struct {
	// Rules are the rule files. See [Rules].
	Rules []rules.File
	// Clock is the engine's clock. Nil is the real one.
	Clock func() time.Time
	// OnCommit, if set, gets each entry of the ledger once it is on disk.
	OnCommit func(ledger.Entry)
}

// Rules returns text as the only rule file.
func Rules(text string) []rules.File {
	return []rules.File{{Name: "rules.yaml", Text: []byte(text)}}
}

// Engine is an engine that answers on a bus of its own until the test ends.
type Engine struct {
	*engine.Engine
	// Client is a host's connection, for an adapter's gate.
	Client *bus.Client
	// Ledger is the engine's journal.
	Ledger *ledger.Ledger

	t       testing.TB
	bus     *busserver.Embedded
	service *busserver.Server
}

// Start starts an engine, and fails the test if it cannot.
func Start(t testing.TB, cfg Config) *Engine {
	t.Helper()
	e := &Engine{t: t}
	set, err := rules.Compile(cfg.Rules, nil)
	e.must(err)
	e.Ledger, err = ledger.Open(t.TempDir(), ledger.Options{OnCommit: cfg.OnCommit})
	e.must(err)
	t.Cleanup(func() { e.must(e.Ledger.Close()) })
	e.Engine, err = engine.New(engine.Config{Rules: set, Journal: e.Ledger, Clock: cfg.Clock})
	e.must(err)
	e.bus, err = busserver.Embed(busserver.EmbedConfig{Addr: "off", Token: token})
	e.must(err)
	t.Cleanup(e.bus.Shutdown)
	e.JoinBus()
	e.Client = e.Connect("host")
	return e
}

// Connect returns a further client, which the engine knows as origin.
func (e *Engine) Connect(origin string) *bus.Client {
	e.t.Helper()
	client, err := bus.Connect(bus.Config{InProcess: e.bus, Token: token, Origin: origin, Timeout: patience})
	e.must(err)
	e.t.Cleanup(client.Close)
	return client
}

// LeaveBus makes the engine unreachable. The bus and its clients stay up.
func (e *Engine) LeaveBus() {
	e.t.Helper()
	e.shutDown(e.service)
}

// JoinBus makes the engine answer again after [Engine.LeaveBus], with its counters as they were.
func (e *Engine) JoinBus() {
	e.t.Helper()
	service, err := busserver.Serve(e.Connect("engine").Conn(), e.Engine, busserver.Config{})
	e.must(err)
	e.service = service
	e.t.Cleanup(func() { e.shutDown(service) })
}

func (e *Engine) shutDown(service *busserver.Server) {
	e.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	e.must(service.Shutdown(ctx))
}

func (e *Engine) must(err error) {
	e.t.Helper()
	if err != nil {
		e.t.Fatal(err)
	}
}
