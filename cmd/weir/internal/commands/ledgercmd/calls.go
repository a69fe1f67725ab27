package ledgercmd

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/ledger"
)

func callsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "calls",
		Short: "List model calls with their tokens and cost, oldest first",
		Example: `  weir ledger calls --vm vm-1 --since 1d
  weir ledger calls --status held --json`,
		Args: cobra.NoArgs,
	}
	flags := addLedgerFlags(cmd)
	provider := cmd.Flags().String("provider", "", "only this provider")
	// Not --model: WEIR_MODEL is the address of the model adapter.
	name := cmd.Flags().String("name", "", "only the model with this name")
	statusFlag := cli.Choice(cmd, "status", "only calls at this stage", ledger.Held, ledger.Expired, ledger.Settled)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		since, until, flagsErr := flags.check(time.Now())
		status, statusErr := statusFlag()
		if err := cmp.Or(flagsErr, statusErr); err != nil {
			return err
		}
		filter := ledger.CallFilter{
			Corp: flags.corp, Profile: flags.profile, VM: flags.vm, Provider: strings.ToLower(*provider), Name: *name,
			Status: status, Since: since, Until: until, Limit: flags.limit,
		}
		return printLedgerRows(cmd, flags, "calls", (*ledger.Reader).Calls, filter, callColumns)
	}
	return cmd
}

var callColumns = []listing.Column[ledger.Call]{
	{Title: "TIME", Cell: func(c ledger.Call) string { return listing.Time(c.Time) }},
	{Title: "CORP", Cell: func(c ledger.Call) string { return c.Corp }},
	{Title: "PROFILE", Cell: func(c ledger.Call) string { return c.Profile }},
	{Title: "VM", Cell: func(c ledger.Call) string { return c.VM }},
	{Title: "CALL", Cell: func(c ledger.Call) string { return c.Call }},
	{Title: "PROVIDER", Cell: func(c ledger.Call) string { return c.Provider }},
	{Title: "NAME", Cell: func(c ledger.Call) string { return c.Name }},
	{Title: "INPUT", Cell: func(c ledger.Call) string { return strconv.FormatInt(c.InputTokens, 10) }},
	{Title: "OUTPUT", Cell: func(c ledger.Call) string { return strconv.FormatInt(c.OutputTokens, 10) }},
	{Title: "COST", Cell: func(c ledger.Call) string { return "$" + c.Cost.String() }},
	{Title: "STATUS", Cell: callStatusCell},
}

func callStatusCell(c ledger.Call) string {
	words := []string{string(c.Status)}
	if c.Estimated {
		words = append(words, "estimated")
	}
	if c.UnknownModel {
		words = append(words, "unknown model")
	}
	if c.Subscription {
		words = append(words, "subscription")
	}
	return strings.Join(words, ", ")
}
