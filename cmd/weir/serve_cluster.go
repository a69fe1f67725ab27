package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/cluster"
)

type clusterFlags struct {
	on        bool
	replicas  int
	journalMB uint64
}

func addClusterFlags(cmd *cobra.Command) *clusterFlags {
	f, flags := new(clusterFlags), cmd.Flags()
	flags.BoolVar(&f.on, "cluster", false, "share a JetStream journal with other engines on --nats: one is active, and the rest stand by")
	flags.IntVar(&f.replicas, "replicas", 3, "how many NATS servers keep a journal that --cluster makes")
	flags.Uint64Var(&f.journalMB, "journal-mb", cluster.DefaultJournalBytes>>20, "the size in MiB at which the journal is cut back to a snapshot")
	return f
}

// partition is a flag that names one of the engines that corps are spread over.
// It is empty when they are not.
type partition string

func (p *partition) String() string { return string(*p) }

func (p *partition) Type() string { return "number" }

func (p *partition) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return errors.New("a partition is a number from 0 on")
	}
	*p = partition(strconv.FormatUint(n, 10))
	return nil
}

// runInCluster stands by and serves in turn, until ctx ends. Each spell of serving
// starts from the ledger, as a new process would.
func (s *server) runInCluster(ctx context.Context, log zerolog.Logger) error {
	token, err := datadir.Token(*s.nats.data)
	// A mistake should show now, and not at the moment of taking over.
	s.process = newProcess(zerolog.Nop())
	_, badRules := s.loadRules()
	_, badPrices := s.loadPrices()
	if err := errors.Join(badRules, badPrices); err != nil {
		return err
	}
	if err != nil {
		log.Warn().Msg("WEIR_TOKEN is not set, so each engine has an operator token of its own")
	}
	// A standby reads its rules when it takes over, so it has nothing to reload.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	cfg := s.nats.withToken(token)
	cfg.Origin = "cluster"
	client, err := bus.Connect(cfg)
	if err != nil {
		return explainDenial(err)
	}
	defer client.Close()
	node, err := cluster.Join(ctx, cluster.Config{
		Conn: client.Conn(), Partition: string(s.nats.partition), Replicas: s.cluster.replicas,
		Data: *s.nats.data, JournalBytes: s.cluster.journalMB << 20, Log: log,
	})
	for err == nil && ctx.Err() == nil {
		if s.term, err = s.standBy(ctx, log, node, client); err == nil {
			err = s.serveTerm(ctx, log)
		}
	}
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// standBy serves only the node's health and metrics.
func (s *server) standBy(ctx context.Context, log zerolog.Logger, node *cluster.Node, client *bus.Client) (*cluster.Term, error) {
	p := newProcess(log)
	defer func() { _ = p.stop() }() // it only closes a listener
	return node.StandBy(ctx, func() error {
		token, err := datadir.EnsureToken(*s.nats.data)
		if err != nil {
			return err
		}
		listener, err := p.listenForAPI(*s.api)
		if err != nil {
			return err
		}
		p.serveHTTP(listener, api.Handler(api.Config{Token: token, Metrics: p.metrics, Checks: []api.Check{
			{Name: "bus", Err: client.Err, Vital: true},
			{Name: "cluster", Err: func() error { return errors.New("this engine is standing by") }},
		}}))
		p.endpoints["nats"] = withoutSecrets(s.nats.config.URL)
		remove, err := datadir.WriteEndpoints(*s.nats.data, p.endpoints)
		if err == nil {
			p.onClose(remove)
			log.Info().Str("api", p.endpoints["api"]).Msg("standing by")
		}
		return err
	})
}

func (s *server) serveTerm(ctx context.Context, log zerolog.Logger) error {
	defer s.term.End()
	serving, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-s.term.Lost():
			cancel()
		case <-serving.Done():
		}
	}()
	s.feed.Store(nil)
	err := s.runAlone(serving, log)
	if lost := s.term.Err(); lost != nil {
		// What could not be written was never acknowledged.
		log.Warn().Err(lost).Msg("no longer the active engine")
		return nil
	}
	return err
}

func (s *server) watchTerm() {
	term := s.term
	s.checks = append(s.checks, api.Check{Name: "spare", Err: term.Spare})
	gauge(s.process, "weir_journal_backlog_bytes", "Bytes that have yet to reach the journal's stream.", func() int { return term.Stats().Backlog })
	count(s.process, "weir_journal_spared_total", "Messages written to the spare stream.", func() uint64 { return term.Stats().Spared })
}
