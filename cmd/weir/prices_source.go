package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/weir/weir/budgets/prices"
)

// priceSource is where the prices are: the built-in table, the one imported into
// the data folder, and the overrides that --prices names.
type priceSource struct{ overrides string }

func pricesFlag(cmd *cobra.Command) *priceSource {
	s := new(priceSource)
	cmd.Flags().StringVar(&s.overrides, "prices", "", "a YAML `file` of your own model prices")
	cobra.CheckErr(cmd.MarkFlagFilename("prices", "yaml", "yml"))
	return s
}

func importedPrices(dataDir string) string { return filepath.Join(dataDir, "prices.txt") }

// paths are the files that load reads. The imported table may not exist.
func (s *priceSource) paths(dataDir string) (paths []string) {
	if dataDir != "" {
		paths = append(paths, importedPrices(dataDir))
	}
	if s.overrides != "" {
		paths = append(paths, s.overrides)
	}
	return paths
}

// load leaves out the imported table if dataDir is empty.
func (s *priceSource) load(dataDir string) (*prices.Table, error) {
	table := prices.Default()
	if dataDir != "" {
		imported, err := layerPrices(importedPrices(dataDir), table.WithImported)
		if err == nil {
			table = imported
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%w; run weir prices import again, or remove the file", err)
		}
	}
	if s.overrides == "" {
		return table, nil
	}
	return layerPrices(s.overrides, table.WithOverrides)
}

func layerPrices(path string, with func(string, io.Reader) (*prices.Table, error)) (*prices.Table, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return with(path, file)
}
