// Package commands is the command line: flags in, text out. Each folder below it has the
// commands of one subject. Those that keep running hand their settings to package process.
package commands

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/commands/ledgercmd"
	"github.com/weir/weir/cmd/weir/internal/commands/livecmd"
	"github.com/weir/weir/cmd/weir/internal/commands/pricescmd"
	"github.com/weir/weir/cmd/weir/internal/commands/rulescmd"
	"github.com/weir/weir/cmd/weir/internal/commands/servecmd"
	"github.com/weir/weir/cmd/weir/internal/commands/toolscmd"
	"github.com/weir/weir/cmd/weir/internal/confine"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/rules"
)

func rootCommand(release string, clock func() time.Time) *cobra.Command {
	root := &cobra.Command{
		Use:   "weir",
		Short: "Measure and limit what sandboxed AI agents send out",
		Long: `Weir checks the DNS, HTTP, MCP and model traffic of sandboxed agents against rules
with count, distinct, token and cost limits, and answers allow, ask or block.

Every flag has a variable: --dns-upstream is WEIR_DNS_UPSTREAM.
Exit status: 0 fine, 1 a check failed or the input was bad, 2 wrong usage.`,
		Version:       version(release),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(toolscmd.Commands()...)
	// A hook starts before every tool call, so it does not wait for the other commands' flags.
	if len(os.Args) > 1 && os.Args[1] == "hook" {
		return root
	}
	root.AddCommand(slices.Concat(servecmd.Commands(clock), rulescmd.Commands(), livecmd.Commands())...)
	root.AddCommand(ledgercmd.Command(), pricescmd.Command(), versionCommand())
	return root
}

// Execute runs the command line and returns the exit status. The clock is the time of
// day that an engine is handed.
func Execute(release string, clock func() time.Time) int {
	if len(os.Args) == 2 && os.Args[1] == confine.InitArg {
		return confine.Init()
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	// Whatever fails before a command's own code starts is wrong usage.
	root, started := rootCommand(release, clock), false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(flagsFromEnvironment(cmd.Flags()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	_, misused := errors.AsType[cli.WrongUsage](err)
	problems, inRules := errors.AsType[rules.Problems](err)
	status, hasStatus := errors.AsType[cli.ExitStatus](err)
	switch {
	case err == nil:
		return 0
	case hasStatus:
		return int(status)
	case misused || !started || errors.Is(err, sources.ErrUnknownPack):
		fmt.Fprintf(os.Stderr, "weir: %v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
		return 2
	case inRules:
		fmt.Fprintln(os.Stderr, problems)
	case !errors.Is(err, cli.ErrReported):
		fmt.Fprintln(os.Stderr, "weir:", err)
	}
	return 1
}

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
