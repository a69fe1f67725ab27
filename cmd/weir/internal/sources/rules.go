// Package sources reads rules and prices from where the user keeps them: built in, in files, or in the data folder.
package sources

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

// DefaultPack names the default rules as a pack.
const DefaultPack = "default"

// ErrUnknownPack marks a name that no built-in pack has.
var ErrUnknownPack = errors.New("unknown pack")

// Rules is where the rules are: files and folders, and built-in packs. With neither, they are the default rules.
type Rules struct{ Paths, Packs []string }

// PackNames lists the built-in packs.
func PackNames() []string {
	names := []string{DefaultPack}
	folders, _ := fs.ReadDir(rulesd.Packs, "packs") // it is embedded
	for _, folder := range folders {
		names = append(names, folder.Name())
	}
	return names
}

func readPack(name string) (rules.Files, error) {
	switch {
	case name == DefaultPack:
		return rules.ReadFS(rulesd.FS, ".", "rules.d")
	case slices.Contains(PackNames(), name):
		return rules.ReadFS(rulesd.Packs, "packs/"+name, "rules.d/packs/"+name)
	default:
		return rules.Files{}, fmt.Errorf("%w %q (the packs are %s)", ErrUnknownPack, name, strings.Join(PackNames(), ", "))
	}
}

// Read returns the rule files and their tests.
func (s *Rules) Read() (files rules.Files, err error) {
	if len(s.Paths) == 0 && len(s.Packs) == 0 {
		return readPack(DefaultPack)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(s.Packs))) {
		pack, err := readPack(name)
		if err != nil {
			return rules.Files{}, err
		}
		files.Rules, files.Tests = append(files.Rules, pack.Rules...), append(files.Tests, pack.Tests...)
	}
	if len(s.Paths) == 0 {
		return files, nil
	}
	own, err := rules.Read(s.Paths...)
	return rules.Files{Rules: append(files.Rules, own.Rules...), Tests: append(files.Tests, own.Tests...)}, err
}

// Load reads and compiles the rules.
func (s *Rules) Load() (*rules.Set, rules.Files, error) {
	files, err := s.Read()
	if err != nil {
		return nil, files, err
	}
	set, err := rules.Compile(files.Rules, os.LookupEnv)
	return set, files, err
}

//go:embed builtin.yaml
var builtIn []byte

// BuiltIn is the rules that a running engine has beside the user's.
func BuiltIn() []rules.File {
	return []rules.File{api.SignInRule(), {Name: "(built in, adapters)", Text: builtIn}}
}
