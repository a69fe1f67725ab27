package ledgercmd

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/ledger"
)

func spendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "spend",
		Short:   "Sum the tokens and cost of model calls",
		Example: "  weir ledger spend --by vm,model,day --since 7d",
		Args:    cobra.NoArgs,
	}
	flags := addLedgerFlags(cmd)
	limit := cmd.Flags().Lookup("limit")
	flags.limit, limit.DefValue, limit.Usage = 0, "0", "list only this many groups, the dearest first; 0 lists all"
	by := cmd.Flags().StringSlice("by", nil, "group by any of "+strings.Join(ledger.SpendGroups(), ", ")+" (default: one total)")
	zoneName := cmd.Flags().String("timezone", "UTC", "the `zone` of hours, days and months")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		since, until, err := flags.check(time.Now())
		if err != nil {
			return err
		}
		zone, err := time.LoadLocation(*zoneName)
		if err != nil {
			return cli.Usage("--timezone: %w", err)
		}
		var columns []listing.Column[ledger.Spend]
		for i, name := range *by {
			name = strings.ToLower(strings.TrimSpace(name))
			if (*by)[i] = name; !slices.Contains(ledger.SpendGroups(), name) {
				return cli.Usage("--by: %q is not one of %s", name, strings.Join(ledger.SpendGroups(), ", "))
			}
			columns = append(columns, listing.Column[ledger.Spend]{
				Title: strings.ToUpper(name), Cell: func(s ledger.Spend) string { return cmp.Or(s.Group[name], "-") },
			})
		}
		reader, err := ledger.OpenReader(*flags.data)
		if err != nil {
			return err
		}
		defer reader.Close()
		rows, err := reader.Spend(cmd.Context(), ledger.CallFilter{Corp: flags.corp, Profile: flags.profile, VM: flags.vm, Since: since, Until: until}, *by, zone)
		switch {
		case err != nil:
			return err
		case len(rows) == 0:
			fmt.Fprintln(cmd.ErrOrStderr(), "no calls found")
		case flags.limit > 0:
			slices.SortStableFunc(rows, func(a, b ledger.Spend) int { return cmp.Compare(b.Cost, a.Cost) })
			rows = rows[:min(flags.limit, len(rows))]
		}
		return listing.Print(cmd.OutOrStdout(), flags.json, rows, append(columns, spendColumns...))
	}
	return cmd
}

var spendColumns = []listing.Column[ledger.Spend]{
	{Title: "CALLS", Cell: func(s ledger.Spend) string { return strconv.FormatInt(s.Calls, 10) }},
	{Title: "INPUT", Cell: func(s ledger.Spend) string { return strconv.FormatInt(s.InputTokens, 10) }},
	{Title: "OUTPUT", Cell: func(s ledger.Spend) string { return strconv.FormatInt(s.OutputTokens, 10) }},
	{Title: "COST", Cell: func(s ledger.Spend) string { return "$" + s.Cost.String() }},
	{Title: "ESTIMATED", Cell: func(s ledger.Spend) string { return "$" + s.Estimated.String() }},
	{Title: "HELD", Cell: func(s ledger.Spend) string { return "$" + s.Held.String() }},
}
