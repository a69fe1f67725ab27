package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/net/netutil"

	"github.com/weir/weir/adapters/bus"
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
			if err != nil {
				s.log.Error().Err(err).Msg("the ledger cannot be written; model calls are refused until it can")
			} else {
				s.log.Info().Msg("the ledger can be written again")
			}
		},
	}
	if s.term != nil {
		options.Replicate = s.term.Replicate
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

// startBus puts the engine on the bus, and returns the way for adapters to join it.
func (s *server) startBus() (bus.Config, error) {
	cfg := s.nats.withToken(s.token)
	var hosts *busserver.Hosts
	if cfg.URL == "" {
		var err error
		if hosts, err = busserver.LoadHosts(s.ledger); err != nil {
			return cfg, err
		}
		embedded, err := busserver.Embed(busserver.EmbedConfig{Addr: string(*s.bus), Token: s.token, Hosts: hosts, TLSCert: s.busCert, TLSKey: s.busKey, Log: s.log})
		if err != nil {
			return cfg, fmt.Errorf("--bus: %w", err)
		}
		s.onClose(embedded.Shutdown)
		cfg = bus.Config{Token: s.token, InProcess: embedded}
		s.endpoints["nats"] = localURL(embedded.Addr(), s.busCert != "")
	} else {
		s.endpoints["nats"] = withoutSecrets(cfg.URL)
	}
	client, err := bus.Connect(cfg)
	if err != nil {
		return cfg, err
	}
	s.onClose(client.Close)
	admin := api.Operations(s.engine)
	maps.Copy(admin, api.HostOperations(hosts))
	serving := busserver.Config{Log: s.log, Admin: admin, Hosts: hosts, Partition: string(s.nats.partition)}
	if s.term != nil {
		serving.Active = s.term.Active
	}
	served, err := busserver.Serve(client.Conn(), s.engine, serving)
	if err != nil {
		return cfg, err
	}
	s.onStop(served.Shutdown)
	s.feed.Store(served)
	s.checks = append(s.checks, api.Check{Name: "bus", Err: served.Err, Vital: true})
	gauge(s.process, "weir_bus_queued", "Requests not yet answered.", func() int { return served.Stats().Queued })
	count(s.process, "weir_bus_requests_total", "Messages received.", func() uint64 { return served.Stats().Requests })
	count(s.process, "weir_bus_overloaded_total", "Requests refused because a queue was full.", func() uint64 { return served.Stats().Overloaded })
	count(s.process, "weir_bus_passed_total", "Requests left to another engine of the cluster.", func() uint64 { return served.Stats().Passed })
	count(s.process, "weir_bus_dropped_total", "Messages that the NATS client discarded.", func() uint64 { return served.Stats().Dropped })
	count(s.process, "weir_bus_replies_failed_total", "Replies that could not be sent.", func() uint64 { return served.Stats().RepliesFailed })
	count(s.process, "weir_bus_feed_dropped_total", "Detections and asks missing from the live feeds.", func() uint64 { return served.Stats().FeedDropped })
	return cfg, nil
}

// localURL is how a command on this machine reaches a bus that listens on addr.
func localURL(addr string, secure bool) string {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return addr
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		addr = net.JoinHostPort("127.0.0.1", port)
	}
	if secure {
		return "tls://" + addr
	}
	return "nats://" + addr
}

// withoutSecrets takes the user and password out of a list of URLs.
func withoutSecrets(urls string) string {
	list := strings.Split(urls, ",")
	for i, text := range list {
		if u, err := url.Parse(strings.TrimSpace(text)); err == nil && u.User != nil {
			u.User = nil
			list[i] = u.String()
		} else {
			list[i] = text[strings.LastIndex(text, "@")+1:]
		}
	}
	return strings.Join(list, ",")
}

// maxAPIConnections keeps the API from taking the descriptors that the bus and the
// ledger need. Further connections wait in the listener's backlog.
const maxAPIConnections = 4096

func (p *process) serveHTTP(listener net.Listener, handler http.Handler) {
	if listener == nil {
		return
	}
	listener = netutil.LimitListener(listener, maxAPIConnections)
	server := &http.Server{Handler: handler, MaxHeaderBytes: 64 << 10, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			p.log.Error().Err(err).Msg("the API has stopped")
		}
	}()
	p.onStop(func(ctx context.Context) error {
		if server.Shutdown(ctx) != nil {
			return server.Close()
		}
		return nil
	})
}
