package ledgercmd

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/ledger"
)

func verifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that no detection was changed or removed",
		Long: `Check every detection against the hash chain, the chain against the head file,
and the structure of the database. The exit status is 1 if anything is damaged.`,
		Args: cobra.NoArgs,
	}
	data := cli.DataFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the report as one line of JSON")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return verifyLedger(cmd, *data, *asJSON) }
	return cmd
}

func verifyLedger(cmd *cobra.Command, dir string, asJSON bool) error {
	reader, err := ledger.OpenReader(dir)
	if err != nil {
		return err
	}
	defer reader.Close()
	report, err := reader.Verify(cmd.Context())
	if err != nil {
		return err
	}
	if err := printLedgerReport(cmd.OutOrStdout(), report, asJSON); err != nil {
		return err
	}
	if len(report.Problems) > 0 {
		return fmt.Errorf("the ledger in %s is damaged", dir)
	}
	return nil
}

func printLedgerReport(w io.Writer, report ledger.Report, asJSON bool) error {
	if asJSON {
		out := listing.New[ledger.Report](w, true, nil)
		if err := out.Write(report); err != nil {
			return err
		}
		return out.Flush()
	}
	var text string
	for _, problem := range report.Problems {
		text += listing.Safe(problem.Message) + "\n"
	}
	if text == "" {
		checked := listing.Plural(report.Detections, "detection")
		if report.Pruned > 0 {
			checked += fmt.Sprintf(" after %d pruned", report.Pruned)
		}
		text = fmt.Sprintf("ok: %s, head %d %s\n", checked, report.Seq, report.Hash)
	}
	_, err := io.WriteString(w, text)
	return err
}
