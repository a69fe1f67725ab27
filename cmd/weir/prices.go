package main

import "github.com/spf13/cobra"

func pricesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prices",
		Short: "Show a model's prices, or import newer ones",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(pricesShowCommand(), pricesImportCommand())
	return cmd
}
