package rulescmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
)

func testCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "test [PATH…]",
		Short:   "Run the rules' tests (*_test.yaml) on simulated time",
		Example: "  weir test --rules rules.d",
	}
	source := cli.RulesFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print one line of JSON for each test")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source.Paths = append(source.Paths, args...)
		set, files, err := source.Load()
		if err != nil {
			return err
		}
		report, err := runTests(source, set, files.Tests)
		if err != nil {
			return err
		}
		if *asJSON {
			err = listing.Print(cmd.OutOrStdout(), true, report.Results, nil)
		} else {
			_, err = fmt.Fprint(cmd.OutOrStdout(), report)
		}
		if err == nil && report.Failed() > 0 {
			return cli.ErrReported
		}
		return err
	}
	return cmd
}
