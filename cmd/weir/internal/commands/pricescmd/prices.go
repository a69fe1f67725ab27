// Package pricescmd has the commands that show and import model prices.
package pricescmd

import "github.com/spf13/cobra"

// Command is weir prices.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prices",
		Short: "Show a model's prices, or import newer ones",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(showCommand(), importCommand())
	return cmd
}
