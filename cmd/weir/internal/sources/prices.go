package sources

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/weir/weir/budgets/prices"
)

// Prices is where the prices are: the built-in table, the one imported into
// the data folder, and the overrides that --prices names.
type Prices struct{ Overrides string }

// ImportedPrices is the file of a data folder that has its imported table.
func ImportedPrices(dataDir string) string { return filepath.Join(dataDir, "prices.txt") }

// Paths are the files that Load reads. The imported table may not exist.
func (s *Prices) Paths(dataDir string) (paths []string) {
	if dataDir != "" {
		paths = append(paths, ImportedPrices(dataDir))
	}
	if s.Overrides != "" {
		paths = append(paths, s.Overrides)
	}
	return paths
}

// Load leaves out the imported table if dataDir is empty.
func (s *Prices) Load(dataDir string) (*prices.Table, error) {
	table := prices.Default()
	if dataDir != "" {
		imported, err := layerPrices(ImportedPrices(dataDir), table.WithImported)
		if err == nil {
			table = imported
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%w; run weir prices import again, or remove the file", err)
		}
	}
	if s.Overrides == "" {
		return table, nil
	}
	return layerPrices(s.Overrides, table.WithOverrides)
}

func layerPrices(path string, with func(string, io.Reader) (*prices.Table, error)) (*prices.Table, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return with(path, file)
}
