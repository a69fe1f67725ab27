package process

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
	"github.com/weir/weir/engine/cluster"
	"github.com/weir/weir/ledger"
)

// DefaultRecordBytes is the usual bound on a recording.
const DefaultRecordBytes = 1 << 30

// EngineConfig describes an engine and what runs with it. Only the data folder is
// required: the zero of all else is the default rules and prices, with no listener.
type EngineConfig struct {
	Rules  sources.Rules
	Prices sources.Prices
	// Target has the data folder and, in place of the embedded bus, a NATS server.
	Target connect.Target

	// Bus is the address of the embedded NATS server.
	Bus, BusCert, BusKey string
	API                  string
	APIHosts             []string
	AskTimeout           time.Duration

	// Clock is the system's time of day, by default [time.Now].
	Clock      func() time.Time
	TrustClock bool

	Webhook, WebhookSecretFile string
	// Retention is the age at which rows leave the ledger. Zero keeps them.
	Retention time.Duration
	// Record is the folder in which events are kept, up to RecordBytes.
	Record      string
	RecordBytes int64

	// Cluster makes the engine one of several that share a journal.
	Cluster      bool
	Replicas     int
	JournalBytes uint64

	// WhileRuns marks an engine that stops with the last weir run.
	WhileRuns bool

	Adapters Adapters

	// standby has the counters of an engine in a cluster.
	standby *engine.Standby
}

// server is the running parts of an engine.
type server struct {
	*Process
	cfg    EngineConfig
	policy *policy
	// term is nil outside a cluster.
	term    *cluster.Term
	token   string
	ledger  *ledger.Ledger
	engine  *engine.Engine
	console *api.Console
	feed    atomic.Pointer[busserver.Server]
}

// Serve runs an engine until ctx ends.
func Serve(ctx context.Context, cfg EngineConfig, log zerolog.Logger) error {
	if cfg.Cluster {
		return serveInCluster(ctx, cfg, log)
	}
	p, err := StartEngine(cfg, log)
	if err != nil {
		return err
	}
	return p.serve(ctx)
}

// StartEngine returns once an engine outside a cluster is ready.
func StartEngine(cfg EngineConfig, log zerolog.Logger) (*Process, error) {
	// A mistake in the rules or prices shows before the data folder is touched.
	policy, err := loadPolicy(cfg, log)
	if err != nil {
		return nil, err
	}
	return startServer(cfg, policy, nil, log)
}

func startServer(cfg EngineConfig, policy *policy, term *cluster.Term, log zerolog.Logger) (*Process, error) {
	s := &server{Process: newProcess(log), cfg: cfg, policy: policy, term: term}
	if err := s.start(); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s.Process, nil
}

// start serves the API last, so that /healthz answers only once all is ready.
func (s *server) start() error {
	if err := s.startEngine(); err != nil {
		return err
	}
	// The webhook is first, so that retention finds its cursor.
	if err := s.startWebhook(); err != nil {
		return err
	}
	_ = s.ledger.Append(ledger.Entry{}).Wait() // retention reads the time that the engine has just saved
	s.startRetention(s.cfg)
	s.startConsole()
	client, err := s.startBus()
	if err != nil {
		return err
	}
	listener, err := s.listenForAPI(s.cfg.API)
	if err != nil {
		return err
	}
	client.Origin = "local"
	if err := s.connectAdapters(s.cfg.Adapters, client, s.cfg.Target.Data, placeOfEngine(s.cfg)); err != nil {
		return err
	}
	remove, err := datadir.WriteEndpoints(s.cfg.Target.Data, s.endpoints)
	if err != nil {
		return err
	}
	s.onClose(remove)
	s.serveAPI(listener)
	return nil
}

func (s *server) startEngine() (err error) {
	cfg := engine.Config{AskTimeout: s.cfg.AskTimeout, Live: s.liveClock(), OnUnpriced: s.logUnpriced}
	if err := s.openLedger(); err != nil {
		return err
	}
	cfg.Journal, cfg.Standby = s.ledger, s.cfg.standby
	if err := s.publishPolicy(); err != nil {
		return err
	}
	if s.token, err = datadir.EnsureToken(s.cfg.Target.Data); err != nil {
		return err
	}
	if cfg.Observe, err = s.startRecording(); err != nil {
		return err
	}
	cfg.Observe = s.withConsole(cfg.Observe)
	if s.engine, err = s.policy.openEngine(cfg); err != nil {
		return err
	}
	s.onStop(s.policy.closeEngine)
	s.background(s.engine.Run)
	s.checks = append(s.checks, api.Check{Name: "clock", Err: s.engine.ClockErr}, api.Check{Name: "state", Err: s.engine.Lost})
	if err := s.engine.Lost(); err != nil {
		s.log.Error().Err(err).Msg("saved state is missing")
	}
	s.metrics.MustRegister(api.Collector(s.engine))
	s.checks = append(s.checks, s.policy.checks()...)
	if s.term == nil {
		s.background(s.policy.follow)
	}
	return nil
}

func (s *server) liveClock() engine.LiveClock {
	clock := engine.LiveClock{System: s.cfg.Clock, Trust: s.cfg.TrustClock}
	clock.OnJump = func(by time.Duration) {
		s.log.Warn().Stringer("by", by).Msg("the engine's time has jumped to the system's")
	}
	clock.OnHealth = func(err error) {
		if err != nil {
			s.log.Error().Err(err).Msg("the clocks differ")
		} else {
			s.log.Info().Msg("the clocks agree again")
		}
	}
	return clock
}
