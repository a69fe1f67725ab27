package ledgercmd

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/ledger"
)

func actionsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "actions",
		Short: "List what operators did, oldest first",
		Args:  cobra.NoArgs,
	}
	flags := addLedgerSpanFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		since, until, err := flags.check(time.Now())
		if err != nil {
			return err
		}
		filter := ledger.ActionFilter{Since: since, Until: until, Limit: flags.limit}
		return printLedgerRows(cmd, flags, "actions", (*ledger.Reader).Actions, filter, []listing.Column[ledger.Action]{
			{Title: "TIME", Cell: func(a ledger.Action) string { return listing.Time(a.Time) }},
			{Title: "BY", Cell: func(a ledger.Action) string { return a.By }},
			{Title: "ACTION", Cell: func(a ledger.Action) string { return a.Action }},
			{Title: "DETAIL", Cell: func(a ledger.Action) string { return listing.Pairs(a.Detail) }},
		})
	}
	return cmd
}
