package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

// ruleSource is where --rules says that the rules are.
type ruleSource struct{ paths []string }

func rulesFlag(cmd *cobra.Command) *ruleSource {
	s := new(ruleSource)
	cmd.Flags().StringArrayVar(&s.paths, "rules", nil, "a rule file or a folder of them; may be repeated (default: the built-in rules)")
	return s
}

func (s *ruleSource) read() (rules.Files, error) {
	if len(s.paths) == 0 {
		return rules.ReadFS(rulesd.FS, ".", "rules.d")
	}
	return rules.Read(s.paths...)
}

func (s *ruleSource) load() (*rules.Set, rules.Files, error) {
	files, err := s.read()
	if err != nil {
		return nil, files, err
	}
	set, err := rules.Compile(files.Rules, os.LookupEnv)
	return set, files, err
}
