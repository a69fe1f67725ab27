package process

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/cluster"
)

// serveInCluster stands by and serves in turn, until ctx ends. Each spell of serving
// starts from the ledger, as a new process would.
func serveInCluster(ctx context.Context, cfg EngineConfig, log zerolog.Logger) error {
	// A mistake should show now, and not at the moment of taking over.
	policy, err := loadPolicy(cfg, log)
	if err != nil {
		return err
	}
	// The files are followed also between roles, where a full disk can keep the node for long.
	node := newProcess(log)
	node.background(policy.follow)
	defer func() { _ = node.Stop() }() // stopping has nothing to save
	token, err := datadir.Token(cfg.Target.Data)
	if err != nil {
		log.Warn().Msg("WEIR_TOKEN is not set, so each engine has an operator token of its own")
	}
	link := cfg.Target.WithToken(token)
	link.Origin = "cluster"
	client, err := bus.Connect(link)
	if err != nil {
		return connect.ExplainDenial(err)
	}
	defer client.Close()
	cfg.standby = new(engine.Standby)
	health := &standbyHealth{log: log}
	member := cluster.Config{
		Conn: client.Conn(), Partition: link.Partition, Replicas: cfg.Replicas,
		Data: cfg.Target.Data, JournalBytes: cfg.JournalBytes, Memory: cfg.standby, OnHealth: health.set, Log: log,
	}
	roles := cluster.Roles{
		StandBy: func() (stop func(), err error) {
			p := newProcess(log)
			p.checks = policy.checks()
			health.fault.Store(nil)                                             // the ledger has just been opened
			return func() { _ = p.Stop() }, p.startStandby(cfg, client, health) // stopping has nothing to save
		},
		Serve: func(ctx context.Context, term *cluster.Term) error {
			policy.look(false)
			p, err := startServer(cfg, policy, term, log)
			if err != nil {
				return err
			}
			cfg.TrustClock = false // it holds for one start, and not for each term
			return p.serve(ctx)
		},
	}
	err = whileConnected(ctx, client, func(ctx context.Context) error { return cluster.Run(ctx, member, roles) })
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// standbyHealth is why a standby's ledger cannot be written. It takes over only once it can.
type standbyHealth struct {
	log   zerolog.Logger
	fault atomic.Pointer[error]
}

func (h *standbyHealth) set(err error) {
	if h.fault.Store(&err); err != nil {
		h.log.Error().Err(err).Msg("the ledger cannot be written; this engine cannot take over until it can")
	} else {
		h.log.Info().Msg("the ledger can be written again")
	}
}

func (h *standbyHealth) err() error {
	if fault := h.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// startStandby keeps the ledger in bounds, and serves only the node's health and metrics.
func (p *Process) startStandby(cfg EngineConfig, client *bus.Client, health *standbyHealth) error {
	token, err := datadir.EnsureToken(cfg.Target.Data)
	if err != nil {
		return err
	}
	listener, err := p.listenForAPI(cfg.API)
	if err != nil {
		return err
	}
	p.followWebhook(cfg)
	p.startRetention(cfg)
	p.serveHTTP(listener, api.Handler(api.Config{Token: token, Metrics: p.metrics, Checks: append([]api.Check{
		{Name: "bus", Err: client.Err, Vital: true},
		{Name: "ledger", Err: health.err, Vital: true},
		{Name: "cluster", Err: func() error { return errors.New("this engine is standing by") }},
	}, p.checks...)}))
	p.endpoints["nats"] = connect.WithoutSecrets(cfg.Target.Bus.URL)
	remove, err := datadir.WriteEndpoints(cfg.Target.Data, p.endpoints)
	if err == nil {
		p.onClose(remove)
		p.log.Info().Str("api", p.endpoints["api"]).Msg("standing by")
	}
	return err
}
