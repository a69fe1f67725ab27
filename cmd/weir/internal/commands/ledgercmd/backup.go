package ledgercmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/ledger"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup DIR",
		Short: "Copy the ledger to a new data folder, and verify the copy",
		Long: `Copy the ledger as it is at one moment, whether or not the engine runs. DIR must be
absent or empty. The token, the CA, imported prices and the webhook's files are not copied.`,
		Example: "  weir ledger backup /backups/weir-monday",
		Args:    cobra.ExactArgs(1),
	}
	data := cli.DataFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the copy's report as one line of JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if args[0] == "" {
			return cli.Usage("the backup's folder has no name")
		}
		reader, err := ledger.OpenReader(*data)
		if err != nil {
			return err
		}
		defer reader.Close()
		if err := reader.Backup(cmd.Context(), args[0]); err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "copied the ledger to %s\n", args[0])
		return verifyLedger(cmd, args[0], *asJSON)
	}
	return cmd
}
