package toolscmd

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters/hook"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
)

// hookBlocks is the only exit status on which every agent blocks a call. Wrong
// usage and an unrecovered panic have it too.
const hookBlocks cli.ExitStatus = 2

func hookCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "hook", Short: "Decide an agent's tool calls from its own hooks", Args: cobra.NoArgs,
		// Printing help and succeeding would admit every call of a misconfigured agent.
		RunE: func(*cobra.Command, []string) error { return cli.Usage("name the agent: claude-code, codex or gemini") },
	}
	cmd.AddCommand(
		agentCommand("claude-code", "Claude Code", "PreToolUse", hook.ClaudeCode),
		agentCommand("codex", "Codex", "PreToolUse", hook.Codex),
		agentCommand("gemini", "Gemini CLI", "BeforeTool", hook.Gemini, "gemini-cli"),
	)
	return cmd
}

type hookFunc func(context.Context, hook.Config, io.Reader, io.Writer) error

func agentCommand(name, agent, event string, answer hookFunc, aliases ...string) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Aliases: aliases, Short: "Answer a " + agent + " " + event + " hook", Args: cobra.NoArgs,
		Long: "Reads a " + event + ` call from standard input and decides it as an mcp.request. Prints
nothing if it is allowed, and a denial if not. Any failure exits with 2, which blocks the call.`,
	}
	side, newLog := cli.GuestSideFlags(cmd), cli.LogFlags(cmd)
	wait := cmd.Flags().Duration("wait", 150*time.Second, "the longest wait for an approval; keep it below the hook's timeout in "+agent)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *wait <= 0 {
			return cli.Usage("--wait must be more than zero")
		}
		log, err := newLog()
		if err == nil {
			ctx, cancel := context.WithTimeout(endOnSignal(cmd.Context()), *wait)
			defer cancel()
			err = answer(ctx, hook.Config{Connect: side.Gate, Log: log}, cmd.InOrStdin(), cmd.OutOrStdout())
		}
		if err != nil {
			fmt.Fprintln(cmd.ErrOrStderr(), "weir: the call is refused:", err)
			return hookBlocks
		}
		return nil
	}
	return cmd
}

// endOnSignal catches signals for the rest of the process's life, second ones
// included, because a hook that dies of one admits the call.
func endOnSignal(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancelCause(ctx)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGPIPE)
	go func() { cancel(fmt.Errorf("signal: %s", <-signals)) }()
	return ctx
}
