package ledgercmd

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/retention"
	"github.com/weir/weir/ledger"
)

func pruneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prune --before AGE|TIME",
		Short: "Remove old detections, finished calls, ended asks and actions",
		Long: `Remove old rows, whether or not the engine runs. Budgets, calls in flight, open asks and
whatever the webhook has not delivered all stay. weir ledger verify still passes afterwards.`,
		Example: "  weir ledger prune --before 90d --dry-run",
		Args:    cobra.NoArgs,
	}
	var opts ledger.PruneOptions
	data := cli.DataFlag(cmd)
	before := cmd.Flags().String("before", "", "remove what is older than this `time`: an age such as 90d, or a date and time")
	cmd.Flags().BoolVar(&opts.DryRun, "dry-run", false, "say what would be removed, and remove nothing")
	asJSON := cmd.Flags().Bool("json", false, "print the counts as one line of JSON")
	cli.OperatorFlag(cmd, &opts.By)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		opts.Now = time.Now()
		switch opts.Before, err = parseLedgerTime("before", *before, opts.Now); {
		case err != nil:
			return err
		case opts.Before.IsZero():
			return cli.Usage("say what to remove with --before, as in --before 90d")
		case opts.Before.After(opts.Now):
			return cli.Usage("--before: %s is in the future", listing.Time(opts.Before))
		}
		pruned, err := retention.Prune(cmd.Context(), *data, opts)
		if err != nil {
			return err
		}
		if pruned.Unread > 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "kept %s %s\n", listing.Plural(pruned.Unread, "old row"), retention.Undelivered)
		}
		if *asJSON {
			return listing.Print(cmd.OutOrStdout(), true, []ledger.Pruned{pruned}, nil)
		}
		verb := "pruned"
		if opts.DryRun {
			verb = "would prune"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s %s, %s, %s and %s from before %s\n", verb, listing.Plural(pruned.Detections, "detection"),
			listing.Plural(pruned.Calls, "call"), listing.Plural(pruned.Asks, "ask"), listing.Plural(pruned.Actions, "action"), listing.Time(opts.Before))
		return err
	}
	return cmd
}
