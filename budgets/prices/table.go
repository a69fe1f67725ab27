// Package prices says what a model call costs.
//
// A [Table] has three layers: the operator's overrides, an imported feed and the
// built-in table. A model that none of them prices takes a high fallback price,
// so a name that a guest invents is never free. All arithmetic is in integers,
// with one rounding, and no usage is an error: counts that contradict each other
// are clamped.
package prices

import (
	_ "embed" // the built-in table
	"fmt"
	"io"
	"sync"

	"github.com/weir/weir/events"
)

//go:embed builtin.txt
var builtinText string

// maxFileBytes bounds a feed or a table after decompression.
const maxFileBytes = 64 << 20

// Table is a set of prices. It is immutable and safe for concurrent use.
type Table struct {
	builtin, imported *catalog
	overrides         overrides
	names             *nameCache
}

var defaultTable = sync.OnceValue(func() *Table {
	builtin, err := parseCatalog("built-in", builtinText)
	if err != nil {
		panic(err)
	}
	return &Table{builtin: builtin, imported: new(catalog), names: newNameCache()}
})

// Default returns the built-in table, which is parsed on the first call.
func Default() *Table { return defaultTable() }

// WithImported returns t with a table that [Import] made in front of the
// built-in one, in place of any imported before. Models that it lacks keep their
// built-in prices. The file's name is for messages.
func (t *Table) WithImported(file string, r io.Reader) (*Table, error) {
	text, err := readText(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	imported, err := parseCatalog(file, string(text))
	if err != nil {
		return nil, err
	}
	return &Table{builtin: t.builtin, imported: imported, overrides: t.overrides, names: newNameCache()}, nil
}

// WithOverrides returns t with the prices of an operator's YAML file in front of
// all others, in place of any overrides before. The file's name is for messages.
func (t *Table) WithOverrides(file string, r io.Reader) (*Table, error) {
	text, err := readText(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	overrides, err := parseOverrides(file, string(text))
	if err != nil {
		return nil, err
	}
	t = &Table{builtin: t.builtin, imported: t.imported, overrides: overrides, names: newNameCache()}
	if err := t.checkMappings(); err != nil {
		return nil, err
	}
	return t, nil
}

// Behind counts the built-in models that the imported table lacks. A feed has no
// date, so this is the sign that it is older than the program. It is zero when
// nothing is imported.
func (t *Table) Behind() (models int) {
	if len(t.imported.providers) == 0 {
		return 0
	}
	for _, p := range t.builtin.providers {
		theirs := t.imported.provider(p.id)
		for _, e := range p.entries {
			if !theirs.has(e.id) {
				models++
			}
		}
	}
	return models
}

func readText(r io.Reader) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(events.UTF8(r), maxFileBytes+1))
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("the file is larger than %d MiB", maxFileBytes>>20)
	}
	return text, err
}
