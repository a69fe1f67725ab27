package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/engine/webhook"
	"github.com/weir/weir/ledger"
)

func ledgerPruneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prune --before AGE|TIME",
		Short: "Remove old detections, finished calls, ended asks and actions",
		Long: `Remove old rows, whether or not the engine runs. Budgets, calls in flight, open asks and
whatever the webhook has not delivered all stay. weir ledger verify still passes afterwards.`,
		Example: "  weir ledger prune --before 90d --dry-run",
		Args:    cobra.NoArgs,
	}
	var opts ledger.PruneOptions
	data := dataFlag(cmd)
	before := cmd.Flags().String("before", "", "remove what is older than this `time`: an age such as 90d, or a date and time")
	cmd.Flags().BoolVar(&opts.DryRun, "dry-run", false, "say what would be removed, and remove nothing")
	asJSON := cmd.Flags().Bool("json", false, "print the counts as one line of JSON")
	operatorFlag(cmd, &opts.By)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		opts.Now = time.Now()
		switch opts.Before, err = parseLedgerTime("before", *before, opts.Now); {
		case err != nil:
			return err
		case opts.Before.IsZero():
			return usageError("say what to remove with --before, as in --before 90d")
		case opts.Before.After(opts.Now):
			return usageError("--before: %s is in the future", timeCell(opts.Before))
		}
		pruned, err := pruneDelivered(cmd.Context(), *data, opts)
		if err != nil {
			return err
		}
		if pruned.Unread > 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "kept %s %s\n", plural(pruned.Unread, "old row"), undelivered)
		}
		if *asJSON {
			return printAll(cmd.OutOrStdout(), true, []ledger.Pruned{pruned}, nil)
		}
		verb := "pruned"
		if opts.DryRun {
			verb = "would prune"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s %s, %s, %s and %s from before %s\n", verb, plural(pruned.Detections, "detection"),
			plural(pruned.Calls, "call"), plural(pruned.Asks, "ask"), plural(pruned.Actions, "action"), timeCell(opts.Before))
		return err
	}
	return cmd
}

const undelivered = "that the webhook has not delivered (if it is no longer used, remove webhook.cursor from the data folder)"

// pruneDelivered prunes, and keeps what the folder's webhook has still to send.
func pruneDelivered(ctx context.Context, dir string, opts ledger.PruneOptions) (_ ledger.Pruned, err error) {
	if opts.Unread, err = webhook.Cursor(dir); err != nil {
		return ledger.Pruned{}, err
	}
	return ledger.Prune(ctx, dir, opts)
}
