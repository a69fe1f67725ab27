package ledgercmd

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func asksCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "asks", Short: "List asks with their answers, oldest first", Args: cobra.NoArgs}
	flags := addLedgerFlags(cmd)
	statusFlag := cli.Choice(cmd, "status", "only asks in this state", events.AskPending, events.AskApproved, events.AskDenied)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		since, until, flagsErr := flags.check(time.Now())
		status, statusErr := statusFlag()
		if err := cmp.Or(flagsErr, statusErr); err != nil {
			return err
		}
		filter := ledger.AskFilter{
			Corp: flags.corp, Profile: flags.profile, VM: flags.vm, Status: status, Since: since, Until: until, Limit: flags.limit,
		}
		type column = listing.Column[events.AskRecord]
		return printLedgerRows(cmd, flags, "asks", (*ledger.Reader).Asks, filter, listing.AskColumns(
			column{Title: "TIME", Cell: func(a events.AskRecord) string { return listing.Time(a.Time) }},
			column{Title: "STATUS", Cell: func(a events.AskRecord) string { return string(a.Status) }},
			column{Title: "BY", Cell: func(a events.AskRecord) string { return cmp.Or(a.By, "-") }}))
	}
	return cmd
}
