// Command weir measures and limits what sandboxed AI agents send out.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/rules"
)

func main() { os.Exit(execute()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "weir",
		Short: "Measure and limit what sandboxed AI agents send out",
		Long: `Weir checks the DNS, HTTP, MCP and model traffic of sandboxed agents against rules
with count, distinct, token and cost limits, and answers allow, ask or block.

Every flag has a variable: --dns-upstream is WEIR_DNS_UPSTREAM.
Exit status: 0 fine, 1 a check failed or the input was bad, 2 wrong usage.`,
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), hostCommand(), hostsCommand(), initCommand(), checkCommand(), schemaCommand(), explainCommand(), testCommand(), replayCommand(),
		mcpCommand(), hookCommand(), decideCommand(), countersCommand(), asksCommand(), topCommand(), ledgerCommand(), pricesCommand(), caCommand(), demoCommand(), versionCommand())
	return root
}

// execute runs the command line and returns the exit status.
func execute() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	// Whatever fails before a command's own code starts is wrong usage.
	root, started := rootCommand(), false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(flagsFromEnvironment(cmd.Flags()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	_, misused := errors.AsType[wrongUsage](err)
	problems, inRules := errors.AsType[rules.Problems](err)
	status, hasStatus := errors.AsType[exitStatus](err)
	switch {
	case err == nil:
		return 0
	case hasStatus:
		return int(status)
	case misused || !started:
		fmt.Fprintf(os.Stderr, "weir: %v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
		return 2
	case inRules:
		fmt.Fprintln(os.Stderr, problems)
	case !errors.Is(err, errReported):
		fmt.Fprintln(os.Stderr, "weir:", err)
	}
	return 1
}

// errReported fails a command that has already said why.
var errReported = errors.New("failed")

type wrongUsage struct{ error }

func usageError(format string, args ...any) error { return wrongUsage{fmt.Errorf(format, args...)} }

// flagsFromEnvironment gives each flag that was not set the value of its WEIR_
// variable. The values of a flag that may be repeated have commas between them.
func flagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "WEIR_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		text := os.Getenv(name)
		if flag.Changed || text == "" || flag.Name == "help" || flag.Name == "version" {
			return
		}
		values := []string{text}
		if _, repeats := flag.Value.(pflag.SliceValue); repeats {
			values = strings.Split(text, ",")
		}
		for _, value := range values {
			if bad := flags.Set(flag.Name, strings.TrimSpace(value)); bad != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, bad))
			}
		}
	})
	return err
}

func dataFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("data", datadir.Default(), "the `folder` of the ledger and the operator token")
	cobra.CheckErr(cmd.MarkFlagDirname("data"))
	return dir
}

// plural is a count with its noun: "1 rule", "2 rules".
func plural[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
