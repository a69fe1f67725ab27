package main

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
	"github.com/weir/weir/engine/cluster"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// server is the flags of weir serve, and the parts that it makes from them.
type server struct {
	source          *ruleSource
	prices          *priceSource
	nats            *busFlags
	adapters        *adapterFlags
	export          *exportFlags
	record          *recordFlags
	cluster         *clusterFlags
	bus, api        *address
	busCert, busKey string
	apiHosts        []string
	askTimeout      time.Duration
	trustClock      bool

	*process
	// term is nil outside a cluster.
	term    *cluster.Term
	token   string
	ledger  *ledger.Ledger
	engine  *engine.Engine
	console *api.Console
	feed    atomic.Pointer[busserver.Server]
}

func addServerFlags(cmd *cobra.Command) *server {
	s := &server{
		source:   rulesFlag(cmd),
		prices:   pricesFlag(cmd),
		nats:     addBusFlags(cmd, "the `URL` of an existing NATS server, in place of the embedded one"),
		adapters: addAdapterFlags(cmd),
		export:   addExportFlags(cmd),
		record:   addRecordFlags(cmd),
		cluster:  addClusterFlags(cmd),
		bus:      addressFlag(cmd, "bus", defaultBus, "the embedded NATS server"),
		api:      addressFlag(cmd, "api", "127.0.0.1:4780", "the API and the console"),
	}
	cmd.Flags().StringArrayVar(&s.apiHosts, "api-host", nil, "a `name` that the API is reached by, beside localhost and IP addresses; may be repeated")
	cmd.Flags().StringVar(&s.busCert, "bus-cert", "", "a certificate `file`, which makes the embedded NATS server require TLS")
	cmd.Flags().StringVar(&s.busKey, "bus-key", "", "the key `file` of --bus-cert")
	cmd.MarkFlagsRequiredTogether("bus-cert", "bus-key")
	cmd.Flags().DurationVar(&s.askTimeout, "ask-timeout", engine.DefaultAskTimeout, "how long an ask waits for a person before it is denied")
	cmd.Flags().BoolVar(&s.trustClock, "trust-clock", false, "for one start after a wrong clock: take the system's time as right, and move saved state back to it if need be")
	return s
}

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the engine, its bus, the API and the adapters",
		Long: `Run the engine with an embedded NATS server, a SQLite ledger, the API and the adapters.

The operator token is WEIR_TOKEN, or is made in the data folder, where local commands
find it. Rules and prices are reloaded when their files change and on SIGHUP.`,
		Example: `  weir serve
  weir serve --rules rules.d --data /var/lib/weir --dns-upstream 192.0.2.53`,
		Args: cobra.NoArgs,
	}
	s := addServerFlags(cmd)
	logger := addLogFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, err := logger()
		if err != nil {
			return err
		}
		if err := s.adapters.check(); err != nil {
			return err
		}
		if err := s.export.check(); err != nil {
			return err
		}
		if s.askTimeout <= 0 {
			return usageError("--ask-timeout must be above zero")
		}
		switch {
		case s.nats.config.URL == "" && (s.cluster.on || s.nats.partition != ""):
			return usageError("--cluster and --partition need --nats, the URLs of your NATS servers")
		case s.cluster.on:
			return s.runInCluster(cmd.Context(), log)
		default:
			return s.runAlone(cmd.Context(), log)
		}
	}
	return cmd
}

// runAlone serves until ctx ends.
func (s *server) runAlone(ctx context.Context, log zerolog.Logger) error {
	s.process = newProcess(log)
	err := s.start()
	if err == nil {
		s.ready(ctx)
	}
	return errors.Join(err, s.stop())
}

// start serves the API last, so that /healthz answers only once all is ready.
func (s *server) start() error {
	if err := s.startEngine(); err != nil {
		return err
	}
	if err := s.export.start(s.process, *s.nats.data); err != nil {
		return err
	}
	s.startConsole()
	client, err := s.startBus()
	if err != nil {
		return err
	}
	listener, err := s.listenForAPI(*s.api)
	if err != nil {
		return err
	}
	client.Origin = "local"
	if err := s.adapters.start(s.process, client); err != nil {
		return err
	}
	remove, err := datadir.WriteEndpoints(*s.nats.data, s.endpoints)
	if err != nil {
		return err
	}
	s.onClose(remove)
	s.serveAPI(listener)
	return nil
}

func (s *server) openLedger() (err error) {
	// The ledger has every detection; the log need not keep up with a flood.
	sampled := s.log.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Second})
	options := ledger.Options{
		OnCommit: func(entry ledger.Entry) { s.announce(entry, sampled) },
		OnHealth: func(err error) {
			if s.term != nil {
				s.term.OnHealth(err)
			}
			if err != nil {
				s.log.Error().Err(err).Msg("the ledger cannot be written; model calls are refused until it can")
			} else {
				s.log.Info().Msg("the ledger can be written again")
			}
		},
	}
	if s.term != nil {
		options.Replicate = s.term.Replicate
		s.watchTerm()
	}
	if s.ledger, err = ledger.Open(*s.nats.data, options); err != nil {
		return err
	}
	s.onStop(func(context.Context) error { return s.ledger.Close() })
	if s.term == nil {
		if err := cluster.Leave(s.ledger); err != nil {
			return err
		}
	}
	s.log.Info().Str("data", *s.nats.data).Msg("ledger opened")
	if err := s.ledger.Damage(); err != nil {
		s.log.Error().Err(err).Msg("the chain of detections is damaged; see weir ledger verify")
	}
	s.checks = append(s.checks, api.Check{Name: "ledger", Err: s.ledger.Err, Vital: true}, api.Check{Name: "chain", Err: s.ledger.Damage})
	gauge(s.process, "weir_ledger_queued", "Entries not yet on disk.", func() int64 { return s.ledger.Stats().Queued })
	count(s.process, "weir_ledger_committed_total", "Entries written.", func() int64 { return s.ledger.Stats().Committed })
	count(s.process, "weir_ledger_dropped_total", "Entries dropped because the queue was full.", func() int64 { return s.ledger.Stats().Dropped })
	count(s.process, "weir_ledger_failures_total", "Failed attempts to write.", func() int64 { return s.ledger.Stats().Failures })
	return nil
}

// announce puts what has reached the ledger on the live feeds and in the log.
func (s *server) announce(entry ledger.Entry, log zerolog.Logger) {
	feed := s.feed.Load()
	if feed == nil {
		return
	}
	s.console.Show(entry.Detections)
	for _, d := range entry.Detections {
		feed.PublishDetection(d)
		log.Debug().Str("vm", d.VM).Str("verdict", string(d.Verdict)).Int64("count", d.Count).Str("reason", d.Reason).Msg("detection")
	}
	for _, ask := range entry.Asks {
		feed.PublishAsk(ask)
		if ask.Status == events.AskPending {
			log.Info().Str("vm", ask.VM).Str("reason", ask.Reason).Msgf("waiting for: weir asks approve %s", ask.ID)
		}
	}
}
