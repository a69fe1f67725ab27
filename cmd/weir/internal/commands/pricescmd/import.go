package pricescmd

import (
	"bytes"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/sources"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Take prices from a pydantic/genai-prices feed",
		Long: `Reads a genai-prices feed (JSON, gzipped or not; - is standard input) and keeps its
prices in the data folder, in place of any imported before. Models that the feed
lacks keep their built-in prices. A broken feed changes nothing.`,
		Example: "  weir prices import data.json",
		Args:    cobra.ExactArgs(1),
	}
	dataDir := cli.DataFlag(cmd)
	out := cmd.Flags().String("out", "", "write the table to this `file` instead of the data folder")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name, feed := args[0], cmd.InOrStdin()
		if name == "-" {
			name, feed = "standard input", cli.Interruptible(cmd.Context(), feed)
		} else {
			file, err := os.Open(name)
			if err != nil {
				return err
			}
			defer file.Close()
			feed = file
		}
		text, report, err := prices.Import(name, feed)
		for _, line := range report.Omitted {
			fmt.Fprintln(cmd.ErrOrStderr(), "left out:", listing.Safe(line))
		}
		if err != nil {
			return err
		}
		table, err := prices.Default().WithImported(name, bytes.NewReader(text))
		if err != nil {
			return err
		}
		path, err := writePrices(text, *out, *dataDir)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "wrote %s of %s to %s (%d free, %d with no price for tokens)\n",
			listing.Plural(report.Models, "model"), listing.Plural(report.Providers, "provider"), path, report.Free, report.Unpriced)
		if behind := table.Behind(); behind > 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "the feed lacks %s, so it may be older than this program; what it lacks keeps its built-in price\n",
				listing.Plural(behind, "built-in model"))
		}
		return nil
	}
	return cmd
}

func writePrices(text []byte, out, dataDir string) (path string, err error) {
	if path = out; path == "" {
		path = sources.ImportedPrices(dataDir)
		if err := os.MkdirAll(dataDir, 0o700); err != nil {
			return "", err
		}
	}
	// The write is a rename, which would replace a device such as /dev/stdout.
	if info, err := os.Lstat(path); err == nil && out != "" && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", path)
	}
	return path, datadir.WriteFile(path, text)
}
