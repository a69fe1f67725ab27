package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "check [PATH…]",
		Short:   "Compile and lint rules",
		Example: "  weir check --rules rules.d",
	}
	source := rulesFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source.paths = append(source.paths, args...)
		set, files, err := source.load()
		if err != nil {
			return err
		}
		summary := fmt.Sprintf("ok: %s in %s", plural(len(set.Rules()), "rule"), plural(len(files.Rules), "file"))
		if warnings := set.Warnings(); len(warnings) > 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), warnings)
			summary += ", " + plural(len(warnings), "warning")
		}
		fmt.Fprintln(cmd.OutOrStdout(), summary)
		return nil
	}
	return cmd
}
