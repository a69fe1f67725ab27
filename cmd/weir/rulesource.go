package main

import (
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

// defaultPack names the default rules as a pack.
const defaultPack = "default"

// ruleSource is where --rules and --pack say that the rules are.
type ruleSource struct{ paths, packs []string }

func rulesFlag(cmd *cobra.Command) *ruleSource {
	s := new(ruleSource)
	cmd.Flags().StringArrayVar(&s.paths, "rules", nil, "a rule file or a folder of them; may be repeated (default: the built-in rules)")
	s.addPackFlag(cmd, "use")
	return s
}

func (s *ruleSource) addPackFlag(cmd *cobra.Command, verb string) {
	cmd.Flags().StringArrayVar(&s.packs, "pack", nil,
		verb+" the built-in pack of this `name` in place of the default rules: "+strings.Join(packNames(), ", ")+"; may be repeated")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("pack", cobra.FixedCompletions(packNames(), cobra.ShellCompDirectiveNoFileComp)))
}

func packNames() []string {
	names := []string{defaultPack}
	folders, _ := fs.ReadDir(rulesd.Packs, "packs") // it is embedded
	for _, folder := range folders {
		names = append(names, folder.Name())
	}
	return names
}

func readPack(name string) (rules.Files, error) {
	switch {
	case name == defaultPack:
		return rules.ReadFS(rulesd.FS, ".", "rules.d")
	case slices.Contains(packNames(), name):
		return rules.ReadFS(rulesd.Packs, "packs/"+name, "rules.d/packs/"+name)
	default:
		return rules.Files{}, usageError("unknown pack %q (the packs are %s)", name, strings.Join(packNames(), ", "))
	}
}

func (s *ruleSource) read() (files rules.Files, err error) {
	if len(s.paths) == 0 && len(s.packs) == 0 {
		return readPack(defaultPack)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(s.packs))) {
		pack, err := readPack(name)
		if err != nil {
			return rules.Files{}, err
		}
		files.Rules, files.Tests = append(files.Rules, pack.Rules...), append(files.Tests, pack.Tests...)
	}
	if len(s.paths) == 0 {
		return files, nil
	}
	own, err := rules.Read(s.paths...)
	return rules.Files{Rules: append(files.Rules, own.Rules...), Tests: append(files.Tests, own.Tests...)}, err
}

func (s *ruleSource) load() (*rules.Set, rules.Files, error) {
	files, err := s.read()
	if err != nil {
		return nil, files, err
	}
	set, err := rules.Compile(files.Rules, os.LookupEnv)
	return set, files, err
}
