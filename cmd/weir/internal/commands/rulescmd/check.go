package rulescmd

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/rules"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "check [PATH…]",
		Short:   "Compile and lint rules",
		Example: "  weir check --rules rules.d",
	}
	source := cli.RulesFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source.Paths = append(source.Paths, args...)
		set, files, err := source.Load()
		if err != nil {
			return err
		}
		summary := fmt.Sprintf("ok: %s in %s", listing.Plural(len(set.Rules()), "rule"), listing.Plural(len(files.Rules), "file"))
		warnings := untested(source, set, files.Tests)
		for _, warning := range slices.Backward(set.Warnings()) {
			warnings = slices.Insert(warnings, 0, fmt.Sprint(rules.Problems{warning}))
		}
		for _, warning := range warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), warning)
		}
		if len(warnings) > 0 {
			summary += ", " + listing.Plural(len(warnings), "warning")
		}
		fmt.Fprintln(cmd.OutOrStdout(), summary)
		return nil
	}
	return cmd
}

// untested runs the tests, and warns of each rule that no passing one trips.
func untested(source *sources.Rules, set *rules.Set, tests []rules.File) (warnings []string) {
	report, err := runTests(source, set, tests)
	if err != nil && len(tests) > 0 {
		return []string{"the tests cannot be run:\n" + err.Error()}
	}
	// A test that would trip the rule may be there already, and fail.
	advice := "no test that trips it (add one to a *_test.yaml beside it)"
	if len(tests) > 0 && report.Failed() > 0 {
		advice = fmt.Sprintf("no passing test that trips it (weir test shows %s)", listing.Plural(report.Failed(), "failing test"))
	}
	for _, r := range set.Rules() {
		if len(tests) == 0 || slices.Contains(report.Untripped, r.ID) {
			warnings = append(warnings, fmt.Sprintf("%s: rule %s has %s", r.Place, r.ID, advice))
		}
	}
	return warnings
}

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "schema",
		Short:   "Print the JSON Schema of rule files, for editors",
		Example: "  weir schema > rules.d/schema.json",
		Args:    cobra.NoArgs,
		Run:     func(cmd *cobra.Command, _ []string) { fmt.Fprint(cmd.OutOrStdout(), rules.Schema()) },
	}
}
