package ledgercmd

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func queryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query",
		Short: "List detections, oldest first",
		Example: `  weir ledger query --vm vm-1 --verdict block --since 15m
  weir ledger query --min-severity high --follow --json`,
		Args: cobra.NoArgs,
	}
	flags, detectionFilter := addDetectionFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		filter, err := detectionFilter(time.Now())
		if err != nil {
			return err
		}
		return printLedgerRows(cmd, flags, "detections", (*ledger.Reader).Detections, filter, detectionColumns)
	}
	return cmd
}

// addDetectionFlags adds the flags that pick detections. The function that it
// returns gives their filter.
func addDetectionFlags(cmd *cobra.Command) (*ledgerFlags, func(now time.Time) (ledger.DetectionFilter, error)) {
	flags := addLedgerFlags(cmd)
	cmd.Flags().BoolVarP(&flags.follow, "follow", "f", false, "go on printing detections as they are recorded")
	rule := cmd.Flags().String("rule", "", "only the rule with this id")
	verdictFlag := cli.Choice(cmd, "verdict", "only events with this verdict", events.Allow, events.Ask, events.Block)
	severityFlag := cli.Choice(cmd, "severity", "only this severity", events.Severities()...)
	leastFlag := cli.Choice(cmd, "min-severity", "only this severity or a higher one", events.Severities()...)

	return flags, func(now time.Time) (ledger.DetectionFilter, error) {
		since, until, flagsErr := flags.check(now)
		verdict, verdictErr := verdictFlag()
		severity, severityErr := severityFlag()
		least, leastErr := leastFlag()
		if err := cmp.Or(flagsErr, verdictErr, severityErr, leastErr); err != nil {
			return ledger.DetectionFilter{}, err
		}
		filter := ledger.DetectionFilter{
			Corp: flags.corp, Profile: flags.profile, VM: flags.vm, Rule: *rule,
			Verdict: verdict, Since: since, Until: until, Limit: flags.limit,
		}
		switch all := events.Severities(); {
		case severity != "" && least != "":
			return filter, cli.Usage("use --severity or --min-severity, not both")
		case severity != "":
			filter.Severities = []events.Severity{severity}
		case least != "":
			filter.Severities = all[slices.Index(all, least):]
		}
		return filter, nil
	}
}

var detectionColumns = []listing.Column[events.Detection]{
	{Title: "SEQ", Cell: func(d events.Detection) string { return strconv.FormatInt(d.Seq, 10) }},
	{Title: "TIME", Cell: func(d events.Detection) string { return listing.Time(d.Time) }},
	{Title: "CORP", Cell: func(d events.Detection) string { return d.Corp }},
	{Title: "PROFILE", Cell: func(d events.Detection) string { return d.Profile }},
	{Title: "VM", Cell: func(d events.Detection) string { return d.VM }},
	{Title: "RULE", Cell: func(d events.Detection) string { return d.Rule }},
	{Title: "SEVERITY", Cell: func(d events.Detection) string { return string(d.Severity) }},
	{Title: "VERDICT", Cell: detectionVerdictCell},
	{Title: "COUNT", Cell: func(d events.Detection) string { return strconv.FormatInt(d.Count, 10) }},
	{Title: "EVENT", Cell: func(d events.Detection) string { return detectionEventCell(d.Event) }},
	{Title: "REASON", Cell: func(d events.Detection) string { return cmp.Or(d.Reason, d.Error) }},
}

func detectionVerdictCell(d events.Detection) string {
	if d.Shadow {
		return string(d.Verdict) + " (shadow " + string(d.Action) + ")"
	}
	return string(d.Verdict)
}

// detectionEventCell says in a few words what was attempted.
func detectionEventCell(e *events.SecurityEvent) string {
	kind, what, _ := strings.Cut(listing.Event(e), " ")
	// The ends say the most: a URL starts with its host, a name ends with its domain.
	const end = 16
	if runes := []rune(what); len(runes) > 2*end+1 {
		what = string(runes[:end]) + "…" + string(runes[len(runes)-end:])
	}
	return strings.TrimSpace(kind + " " + what)
}
