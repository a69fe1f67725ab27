package ledgercmd

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/export"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write detections or model calls as JSON Lines, CSV or OCSF",
		Example: `  weir ledger export --format ocsf --since 1d > findings.jsonl
  weir ledger export --calls --format csv --corp acme > calls.csv`,
		Args: cobra.NoArgs,
	}
	flags, detectionFilter := addDetectionFlags(cmd)
	limit := cmd.Flags().Lookup("limit")
	flags.limit, limit.DefValue = 0, "0"
	cmd.Flags().Lookup("json").Hidden = true // It says what the default format does.
	formatFlag := cli.Choice(cmd, "format", "what to write (default jsonl)", "jsonl", "csv", "ocsf")
	calls := cmd.Flags().Bool("calls", false, "export model calls in place of detections, as jsonl or csv")
	for _, name := range []string{"rule", "verdict", "severity", "min-severity", "follow"} {
		cmd.MarkFlagsMutuallyExclusive("calls", name)
	}

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		filter, filterErr := detectionFilter(time.Now())
		format, formatErr := formatFlag()
		if err := cmp.Or(filterErr, formatErr); err != nil {
			return err
		}
		if *calls && format == "ocsf" {
			return cli.Usage("a call is not an OCSF finding: use --format jsonl or csv with --calls")
		}
		reader, err := ledger.OpenReader(*flags.data)
		if err != nil {
			return err
		}
		defer reader.Close()
		if *calls {
			cursor, err := reader.Calls(cmd.Context(), ledger.CallFilter{
				Corp: filter.Corp, Profile: filter.Profile, VM: filter.VM, Since: filter.Since, Until: filter.Until, Limit: filter.Limit,
			})
			if err != nil {
				return err
			}
			return writeLedgerRows(cmd, flags, "calls", cursor, exportWriter(cmd, format, export.CallColumns))
		}
		cursor, err := reader.Detections(cmd.Context(), filter)
		if err != nil {
			return err
		}
		if format == "ocsf" {
			return writeLedgerRows[events.Detection](cmd, flags, "detections", cursor, export.NewOCSF(cmd.OutOrStdout(), cmd.Root().Version))
		}
		return writeLedgerRows(cmd, flags, "detections", cursor, exportWriter(cmd, format, export.DetectionColumns))
	}
	return cmd
}

func exportWriter[T any](cmd *cobra.Command, format string, columns []export.Column[T]) rowWriter[T] {
	if format == "csv" {
		return export.NewCSV(cmd.OutOrStdout(), columns)
	}
	return listing.New[T](cmd.OutOrStdout(), true, nil)
}
