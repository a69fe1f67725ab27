package livecmd

import (
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/top"
)

func topCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch a running engine in the terminal, and answer its asks",
		Long: `Show a running engine's rates, fullest counters, detections, pending asks and rules.
Press ? for the keys.`,
		Example: `  weir top
  weir top --filter vm=vm-1`,
		Args: cobra.NoArgs,
	}
	target, cfg := cli.EngineFlags(cmd), top.Config{Describe: listing.Event}
	cli.OperatorFlag(cmd, &cfg.Operator)
	cmd.Flags().DurationVar(&cfg.Interval, "interval", time.Second, "the time between refreshes")
	cmd.Flags().StringVar(&cfg.Filter, "filter", "", "start with this filter: any of vm=ID, rule=ID, corp=ID and profile=ID, and `words` to search for")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cfg.Interval < 100*time.Millisecond {
			return cli.Usage("--interval must be at least 100ms")
		}
		if !cli.IsTerminal(os.Stdout) {
			return errors.New("top needs a terminal, and standard output is not one; in a script use weir counters --json or weir asks list --json")
		}
		if cfg.Client, err = target.Connect(""); err != nil {
			return err
		}
		defer cfg.Client.Close()
		cfg.Address = cfg.Client.Conn().ConnectedAddr()
		return connect.ExplainDenial(top.Run(cmd.Context(), cfg))
	}
	return cmd
}
