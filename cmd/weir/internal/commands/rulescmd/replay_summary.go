package rulescmd

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/replay"
)

func printSummary(out io.Writer, s replay.Summary, mostVMs int) error {
	fmt.Fprint(out, listing.Plural(s.Events, "event"))
	if !s.From.IsZero() {
		fmt.Fprintf(out, " over %s from %s", s.To.Sub(s.From).Round(time.Millisecond), listing.Time(s.From))
	}
	fmt.Fprintf(out, ": %s\n", verdictTotals(s.Outcome))
	printOmissions(out, s)
	if s.Comparison != nil {
		if err := printComparison(out, s.Comparison, mostVMs); err != nil {
			return err
		}
	}
	return cmp.Or(printMatchedRules(out, s), printSummaryTable(out, s.Peaks, peakColumns))
}

func verdictTotals(o replay.Outcome) string {
	text := fmt.Sprintf("%d allowed, %d asked, %d blocked", o.Allowed, o.Asked, o.Blocked)
	if o.Invalid > 0 {
		text += fmt.Sprintf(", %d invalid", o.Invalid)
	}
	return text
}

func printOmissions(out io.Writer, s replay.Summary) {
	if s.Skipped > 0 {
		fmt.Fprintf(out, "Skipped %s without a query.\n", listing.Plural(s.Skipped, "Zeek row"))
	}
	if s.Gaps > 0 {
		fmt.Fprintf(out, "The recording has %s and lacks at least %s, so real use was higher.\n", listing.Plural(s.Gaps, "gap"), listing.Plural(s.Dropped, "event"))
	}
}

func printSummaryTable[T any](out io.Writer, rows []T, columns []listing.Column[T]) error {
	if len(rows) > 0 {
		fmt.Fprintln(out)
	}
	return listing.Print(out, false, rows, columns)
}

func printComparison(out io.Writer, c *replay.Comparison, mostVMs int) error {
	fmt.Fprintf(out, "Baseline: %s\n", verdictTotals(c.Baseline))
	if c.Changed == 0 {
		fmt.Fprintln(out, "No verdict changes.")
		return nil
	}
	share := "under 0.1"
	if percent := 100 * float64(c.Changed) / float64(c.Baseline.Events); percent >= 0.1 {
		share = strconv.FormatFloat(percent, 'f', 1, 64)
	}
	fmt.Fprintf(out, "The verdict changes for %s (%s%%).\n", listing.Plural(c.Changed, "event"), share)

	type column = listing.Column[replay.Shift]
	figures := []column{
		{Title: "BEFORE", Cell: func(s replay.Shift) string { return string(s.Before) }},
		{Title: "AFTER", Cell: func(s replay.Shift) string { return string(s.After) }},
		{Title: "CHANGED", Cell: func(s replay.Shift) string { return strconv.FormatInt(s.Events, 10) }},
		{Title: "FIRST AT EVENT", Cell: func(s replay.Shift) string { return strconv.FormatInt(s.First, 10) }},
	}
	vms, unlisted := c.ByVM, c.Unlisted
	if mostVMs > 0 && len(vms) > mostVMs {
		for _, s := range vms[mostVMs:] {
			unlisted += s.Events
		}
		vms = vms[:mostVMs]
	}
	err := cmp.Or(
		printSummaryTable(out, c.ByRule, append([]column{{Title: "RULE", Cell: func(s replay.Shift) string { return s.Rule }}}, figures...)),
		printSummaryTable(out, vms, append([]column{
			{Title: "CORP", Cell: func(s replay.Shift) string { return s.Corp }},
			{Title: "VM", Cell: func(s replay.Shift) string { return s.VM }},
		}, figures...)))
	switch {
	case len(vms) < len(c.ByVM):
		fmt.Fprintf(out, "and %d more in other rows (--limit 0 lists them)\n", unlisted)
	case unlisted > 0:
		fmt.Fprintf(out, "and %d more in other rows (--json lists every change)\n", unlisted)
	}
	return err
}

// printMatchedRules also shows what a change does to rules that only detect.
func printMatchedRules(out io.Writer, s replay.Summary) error {
	type row = replay.RuleSummary
	rows, columns := s.Rules, []listing.Column[row]{
		{Title: "RULE", Cell: func(r row) string { return r.Rule }},
		{Title: "ACTION", Cell: func(r row) string {
			if r.Shadow {
				return string(r.Action) + " (shadow)"
			}
			return string(r.Action)
		}},
		{Title: "MATCHED", Cell: func(r row) string { return strconv.FormatInt(r.Events, 10) }},
		{Title: "ERRORS", Cell: func(r row) string { return strconv.FormatInt(r.Errors, 10) }},
		{Title: "FIRST AT EVENT", Cell: func(r row) string {
			if r.First == 0 {
				return ""
			}
			return strconv.FormatInt(r.First, 10)
		}},
	}
	if s.Comparison != nil {
		before := map[string]int64{}
		for _, old := range s.Comparison.Baseline.Rules {
			before[old.Rule] = old.Events
			if !slices.ContainsFunc(s.Rules, func(r row) bool { return r.Rule == old.Rule }) {
				rows = append(rows, row{Rule: old.Rule})
			}
		}
		columns = slices.Insert(columns, 3, listing.Column[row]{Title: "IN BASELINE", Cell: func(r row) string { return strconv.FormatInt(before[r.Rule], 10) }})
	}
	return printSummaryTable(out, rows, columns)
}

var peakColumns = []listing.Column[engine.Peak]{
	{Title: "LIMIT", Cell: func(p engine.Peak) string { return strings.TrimSuffix(p.Rule+"/"+p.Limit, "/") }},
	{Title: "MEASURE", Cell: func(p engine.Peak) string { return p.Measure }},
	{Title: "WINDOW", Cell: func(p engine.Peak) string { return p.Window }},
	{Title: "PEAK", Cell: func(p engine.Peak) string { return listing.Figure(p.Counter, p.Current) }},
	{Title: "MAX", Cell: func(p engine.Peak) string { return listing.Figure(p.Counter, p.Max) }},
	{Title: "USE", Cell: func(p engine.Peak) string {
		if p.Max <= 0 {
			return ""
		}
		return fmt.Sprintf("%d%%", int64(100*p.Current/p.Max))
	}},
	{Title: "AT", Cell: func(p engine.Peak) string {
		if p.Time.Unix() == 0 {
			return ""
		}
		return listing.Time(p.Time)
	}},
	{Title: "CORP", Cell: func(p engine.Peak) string { return p.Corp }},
	{Title: "KEY", Cell: func(p engine.Peak) string { return listing.Pairs(p.Key) }},
}
