package servecmd

import (
	"fmt"

	"github.com/spf13/cobra"

	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
)

func caCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ca",
		Short: "Print the certificate that guests must trust for --intercept",
		Long: `Print the certificate of the local authority that --intercept signs with. If the data
folder has none, one is made. Its key stays in that folder, readable by its owner only.`,
		Example: `  weir ca > weir.crt
  curl --proxy 127.0.0.1:4781 --cacert "$(weir ca --path)" https://example.org`,
		Args: cobra.NoArgs,
	}
	data := cli.DataFlag(cmd)
	path := cmd.Flags().Bool("path", false, "print the name of the certificate's file instead")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ca, err := httpadapter.OpenCA(*data)
		switch {
		case err != nil:
		case *path:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), ca.Path())
		default:
			_, err = cmd.OutOrStdout().Write(ca.PEM())
		}
		return err
	}
	return cmd
}
