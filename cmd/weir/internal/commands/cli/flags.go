package cli

import (
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/sources"
)

// DataFlag adds --data.
func DataFlag(cmd *cobra.Command) *string {
	dir := new(string)
	bindData(cmd, dir)
	return dir
}

func bindData(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "data", datadir.Default(), "the `folder` of the ledger and the operator token")
	cobra.CheckErr(cmd.MarkFlagDirname("data"))
}

// RulesFlags adds --rules and --pack.
func RulesFlags(cmd *cobra.Command) *sources.Rules {
	s := new(sources.Rules)
	cmd.Flags().StringArrayVar(&s.Paths, "rules", nil, "a rule file or a folder of them; may be repeated (default: the built-in rules)")
	PackFlag(cmd, s, "use")
	return s
}

// PackFlag adds --pack. The verb says what the command does with one.
func PackFlag(cmd *cobra.Command, s *sources.Rules, verb string) {
	cmd.Flags().StringArrayVar(&s.Packs, "pack", nil,
		verb+" the built-in pack of this `name` in place of the default rules: "+strings.Join(sources.PackNames(), ", ")+"; may be repeated")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("pack", cobra.FixedCompletions(sources.PackNames(), cobra.ShellCompDirectiveNoFileComp)))
}

// PricesFlag adds --prices.
func PricesFlag(cmd *cobra.Command) *sources.Prices {
	s := new(sources.Prices)
	cmd.Flags().StringVar(&s.Overrides, "prices", "", "a YAML `file` of your own model prices")
	cobra.CheckErr(cmd.MarkFlagFilename("prices", "yaml", "yml"))
	return s
}

// OperatorFlag adds --as, the name that goes in the ledger. All operators share
// one token, so it is their own word.
func OperatorFlag(cmd *cobra.Command, name *string) {
	self := "operator"
	if u, err := user.Current(); err == nil {
		self = u.Username
	}
	if host, err := os.Hostname(); err == nil {
		self += "@" + host
	}
	cmd.Flags().StringVar(name, "as", self, "the `name` that the ledger records for this action")
}

// Choice adds a flag that takes one of some words, in any letter case.
// The function that it returns gives the word, which is empty if none was given.
func Choice[T ~string](cmd *cobra.Command, flag, usage string, choices ...T) func() (T, error) {
	words := make([]string, len(choices))
	for i, choice := range choices {
		words[i] = string(choice)
	}
	text := cmd.Flags().String(flag, "", usage+": "+strings.Join(words, ", "))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
	return func() (T, error) {
		word := strings.ToLower(strings.TrimSpace(*text))
		if word != "" && !slices.Contains(words, word) {
			return "", Usage("--%s: %q is not one of %s", flag, *text, strings.Join(words, ", "))
		}
		return T(word), nil
	}
}
