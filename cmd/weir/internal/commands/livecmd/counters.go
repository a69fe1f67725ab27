package livecmd

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
)

func addCounterFilter(cmd *cobra.Command, filter *engine.CounterFilter) {
	flags := cmd.Flags()
	flags.StringVar(&filter.Corp, "corp", "", "only this corp")
	flags.StringVar(&filter.Profile, "profile", "", "only this profile")
	flags.StringVar(&filter.VM, "vm", "", "only this VM")
	flags.StringVar(&filter.Rule, "rule", "", "only this rule")
	flags.StringVar(&filter.Name, "name", "", "only the limit with this name or, if it has none, this measure")
	flags.StringToStringVar(&filter.Key, "key", nil, "only keys with these values, as `NAME=VALUE`; may be repeated")
}

func countersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "counters",
		Short:   "List a running engine's live counters, fullest first",
		Example: "  weir counters --vm vm-1",
		Args:    cobra.NoArgs,
	}
	cmd.AddCommand(countersResetCommand(), countersGrantCommand())
	target := cli.EngineFlags(cmd)
	var request api.CountersRequest
	addCounterFilter(cmd, &request.CounterFilter)
	cmd.Flags().IntVar(&request.Limit, "limit", 100, "list only this many; 0 lists all")
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if request.Limit < 0 {
			return cli.Usage("--limit cannot be negative (0 lists all)")
		}
		client, err := target.Connect("")
		if err != nil {
			return err
		}
		defer client.Close()
		var counters []engine.Counter
		var page api.CountersPage
		for more := true; more; more = page.Next != "" {
			request.Next, page = page.Next, api.CountersPage{}
			if err := client.Admin(cmd.Context(), "counters", request, &page); err != nil {
				return err
			}
			counters = append(counters, page.Counters...)
		}
		if page.Total == 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), "no live counters found")
		} else if page.Total > len(counters) {
			fmt.Fprintf(cmd.ErrOrStderr(), "these are the fullest %d of %d counters (--limit 0 lists all)\n", len(counters), page.Total)
		}
		return listing.Print(cmd.OutOrStdout(), *asJSON, counters, counterColumns)
	}
	return cmd
}

var counterColumns = []listing.Column[engine.Counter]{
	{Title: "RULE", Cell: func(c engine.Counter) string { return strings.TrimSuffix(c.Rule+"/"+c.Limit, "/") }},
	{Title: "CORP", Cell: func(c engine.Counter) string { return c.Corp }},
	{Title: "KEY", Cell: counterKeyCell},
	{Title: "MEASURE", Cell: func(c engine.Counter) string { return c.Measure }},
	{Title: "SPENT", Cell: func(c engine.Counter) string { return listing.Figure(c, c.Spent) }},
	{Title: "HELD", Cell: func(c engine.Counter) string { return listing.Figure(c, c.Held) }},
	{Title: "MAX", Cell: func(c engine.Counter) string { return listing.Figure(c, c.Max) }},
	{Title: "WINDOW", Cell: func(c engine.Counter) string { return cmp.Or(c.Window, "-") }},
	{Title: "RESET", Cell: func(c engine.Counter) string { return listing.Time(c.Reset) }},
	{Title: "LOCKED UNTIL", Cell: func(c engine.Counter) string { return listing.Time(c.LockedUntil) }},
}

func counterKeyCell(c engine.Counter) string {
	if c.Overflow {
		return "vm=" + c.VM + " (overflow)"
	}
	return listing.Pairs(c.Key)
}
