package rulescmd

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/sources"
)

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write the default rules, or a pack, out for editing",
		Long:  "Write the default rules, or those of --pack, and their tests into FOLDER, or into rules.d.",
		Args:  cobra.MaximumNArgs(1),
	}
	force := cmd.Flags().Bool("force", false, "overwrite files that have been edited")
	source := new(sources.Rules)
	cli.PackFlag(cmd, source, "write out")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dir := append(args, "rules.d")[0]
		defaults, err := source.Read()
		if err != nil {
			return err
		}
		files := slices.Concat(defaults.Rules, defaults.Tests)
		for i := range files {
			files[i].Name = filepath.Join(dir, filepath.Base(files[i].Name))
			if old, err := os.ReadFile(files[i].Name); err == nil && !*force && !bytes.Equal(old, files[i].Text) {
				return fmt.Errorf("%s exists and differs from the default, so nothing was written (--force overwrites it)", files[i].Name)
			}
		}
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
		for _, file := range files {
			if err := os.WriteFile(file.Name, file.Text, 0o644); err != nil {
				return err
			}
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s to %s\nnext: weir test --rules %[2]s && weir serve --rules %[2]s\n", listing.Plural(len(files), "file"), dir)
		return nil
	}
	return cmd
}
