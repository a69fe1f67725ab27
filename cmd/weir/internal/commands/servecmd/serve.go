package servecmd

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/cmd/weir/internal/run"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/cluster"
	"github.com/weir/weir/engine/webhook"
)

func serveCommand(clock func() time.Time) *cobra.Command {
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
	cfg, flags := process.EngineConfig{Clock: clock, RecordBytes: process.DefaultRecordBytes}, cmd.Flags()
	rules, prices, adapters, logger := cli.RulesFlags(cmd), cli.PricesFlag(cmd), addAdapterFlags(cmd), cli.LogFlags(cmd)
	target := cli.BusFlags(cmd, "the `URL` of an existing NATS server, in place of the embedded one")
	cli.AddressFlag(cmd, &cfg.Bus, "bus", connect.DefaultBus, "the embedded NATS server")
	flags.StringVar(&cfg.BusCert, "bus-cert", "", "a certificate `file`, which makes the embedded NATS server require TLS")
	flags.StringVar(&cfg.BusKey, "bus-key", "", "the key `file` of --bus-cert")
	cmd.MarkFlagsRequiredTogether("bus-cert", "bus-key")
	cli.AddressFlag(cmd, &cfg.API, "api", "127.0.0.1:4780", "the API and the console")
	flags.StringArrayVar(&cfg.APIHosts, "api-host", nil, "a `name` that the API is reached by, beside localhost and IP addresses; may be repeated")
	flags.DurationVar(&cfg.AskTimeout, "ask-timeout", engine.DefaultAskTimeout, "how long an ask waits for a person before it is denied")
	flags.BoolVar(&cfg.TrustClock, "trust-clock", false, "for one start after a wrong clock: take the system's time as right, and move saved state back to it if need be")

	flags.StringVar(&cfg.Webhook, "webhook", "", "post each detection and ask to this `URL`, signed")
	flags.StringVar(&cfg.WebhookSecretFile, "webhook-secret-file", "", "a `file` with the webhook's secret (default: WEIR_WEBHOOK_SECRET, or one made in --data)")
	retention := age{text: process.Off}
	flags.Var(&retention, "retention", "prune the ledger of what is older than this, such as 90d")
	flags.StringVar(&cfg.Record, "record", "", "keep every event, redacted, in this `folder`, for weir replay")
	flags.Var((*recordSize)(&cfg.RecordBytes), "record-size", "the most that --record keeps, such as 500MB or 2GiB; the oldest events go first")
	cobra.CheckErr(cmd.MarkFlagDirname("record"))

	flags.BoolVar(&cfg.Cluster, "cluster", false, "share a JetStream journal with other engines on --nats: one is active, and the rest stand by")
	flags.IntVar(&cfg.Replicas, "replicas", 3, "how many NATS servers keep a journal that --cluster makes")
	journalMB := flags.Uint64("journal-mb", cluster.DefaultJournalBytes>>20, "the size in MiB at which the journal is cut back to a snapshot")

	flags.BoolVar(&cfg.WhileRuns, "while-runs", false, "stop with the last weir run")
	flags.Lookup("while-runs").Hidden = true

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, err := logger()
		if err != nil {
			return err
		}
		cfg.Rules, cfg.Prices, cfg.Target, cfg.Retention, cfg.JournalBytes = *rules, *prices, *target, retention.span, *journalMB<<20
		if cfg.Adapters, err = adapters.config(target.Data); err != nil {
			return err
		}
		// The URL is not left to the flag's parser, whose errors quote the value.
		if cfg.Webhook == "" || cfg.Webhook == process.Off {
			cfg.Webhook = ""
		} else if err := webhook.CheckURL(cfg.Webhook); err != nil {
			return cli.Usage("--webhook: %w", err)
		}
		switch {
		case cfg.AskTimeout <= 0:
			return cli.Usage("--ask-timeout must be above zero")
		case target.Bus.URL == "" && (cfg.Cluster || target.Bus.Partition != ""):
			return cli.Usage("--cluster and --partition need --nats, the URLs of your NATS servers")
		}
		if cfg.WhileRuns {
			cmd.SetContext(run.WhileRuns(cmd.Context(), target.Data))
		}
		return process.Serve(cmd.Context(), cfg, log)
	}
	return cmd
}
