package pricescmd

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

func showCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show [PROVIDER/]MODEL",
		Short: "Show a model's prices and where they come from",
		Long: `Shows the entry that a model's name matches, with its long-prompt prices, service
tiers and dated changes. For an unknown model it shows the fallback and exits 1.`,
		Example: "  weir prices show claude-sonnet-4-5\n  weir prices show openrouter/openai/gpt-5 --at 2026-01-05",
		Args:    cobra.ExactArgs(1),
	}
	dataDir, source := cli.DataFlag(cmd), cli.PricesFlag(cmd)
	provider := cmd.Flags().String("provider", "", "the provider (default: told from the model's name)")
	when := cmd.Flags().String("at", "", "mark the prices in force at this `time` (default: now)")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		at := time.Now()
		if *when != "" {
			if at, err = events.ParseTime(*when); err != nil {
				return cli.Usage("--at: %v", err)
			}
		}
		table, err := source.Load(*dataDir)
		if err != nil {
			return err
		}
		var d prices.Description
		if *provider == "" {
			d = table.DescribeQualified(args[0], at)
		} else {
			d = table.Describe(*provider, args[0], at)
		}
		if *asJSON {
			err = listing.Print(cmd.OutOrStdout(), true, []prices.Description{d}, nil)
		} else {
			err = printPrices(cmd.OutOrStdout(), d)
		}
		if err == nil && !d.Known {
			err = fmt.Errorf("%q has no price and takes the fallback; name its --provider, import a newer feed, or price it in a --prices file", args[0])
		}
		return err
	}
	return cmd
}

func printPrices(w io.Writer, d prices.Description) error {
	title := fmt.Sprintf("%s: entry %s (%s)", strings.TrimPrefix(d.Provider+"/"+d.Name, "/"), d.Entry, d.Source)
	fmt.Fprint(w, listing.Safe(title), "\n\n")
	if err := listing.Print(w, false, priceRows(d.Prices), priceColumns(d.Prices)); err != nil {
		return err
	}
	fmt.Fprintln(w)
	for _, note := range append([]string{priceUnits(d.Prices)}, d.Notes...) {
		fmt.Fprintln(w, listing.Safe(note))
	}
	return nil
}

// A priceRow is the prices that apply under the same conditions.
type priceRow struct {
	when prices.Price // without an item
	usd  map[string]events.USD
}

func priceRows(all []prices.Price) (rows []priceRow) {
	for _, p := range all {
		when := p
		when.Item, when.USD, when.Per = "", 0, 0
		at := slices.IndexFunc(rows, func(r priceRow) bool { return r.when == when })
		if at < 0 {
			at, rows = len(rows), append(rows, priceRow{when, map[string]events.USD{}})
		}
		rows[at].usd[p.Item] = p.USD
	}
	return rows
}

func priceColumns(all []prices.Price) []listing.Column[priceRow] {
	columns := []listing.Column[priceRow]{
		{Title: "WHEN", Cell: func(r priceRow) string { return priceConditions(r.when) }},
		{Title: "IN FORCE", Cell: func(r priceRow) string { return map[bool]string{true: "yes", false: "no"}[r.when.InForce] }},
	}
	var seen []string
	for _, p := range all {
		if slices.Contains(seen, p.Item) {
			continue
		}
		seen = append(seen, p.Item)
		columns = append(columns, listing.Column[priceRow]{Title: strings.ToUpper(p.Item), Cell: func(r priceRow) string {
			if usd, ok := r.usd[p.Item]; ok {
				return "$" + usd.String()
			}
			return ""
		}})
	}
	return columns
}

func priceConditions(p prices.Price) string {
	words := []string{"standard"}
	if p.ServiceTier != "" {
		words[0] = p.ServiceTier
	}
	if p.From != "" {
		words = append(words, "from "+p.From)
	}
	if p.Daily != "" {
		words = append(words, p.Daily+" UTC")
	}
	if p.Above > 0 {
		words = append(words, "input above "+strconv.FormatInt(p.Above, 10))
	}
	return strings.Join(words, ", ")
}

func priceUnits(all []prices.Price) string {
	var fees []string
	for _, p := range all {
		if p.Per == 1000 && !slices.Contains(fees, p.Item) {
			fees = append(fees, p.Item)
		}
	}
	if len(fees) == 0 {
		return "Prices are per million tokens."
	}
	return "Prices are per million tokens; " + strings.Join(fees, " and ") + " per thousand."
}
