package servecmd

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/confine"
	"github.com/weir/weir/cmd/weir/internal/run"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run [flags] -- COMMAND...",
		Short: "Confine a command, cap its spend and keep its keys",
		Long: `Run a command whose only way out is Weir. It needs no root and nothing running: it joins
the engine of --data or --nats, and starts one if there is none. TLS is intercepted.

The providers' API keys, and each --secret, are placeholders inside. The exit status is
the command's, or 125 if Weir itself failed.`,
		Example: `  weir run --budget 5 -- claude
  weir run --allow github.com --allow crates.io --secret GITHUB_TOKEN=github.com,api.github.com -- codex`,
		Args: cobra.MinimumNArgs(1),
	}
	var cfg run.Config
	flags := cmd.Flags()
	flags.SetInterspersed(false)
	target, rules, prices, adapters := cli.EngineFlags(cmd), cli.RulesFlags(cmd), cli.PricesFlag(cmd), addOutboundFlags(cmd)
	cli.OriginFlag(cmd, target)
	vm := flags.Lookup("vm")
	adapters.cfg.Guest.VM, vm.DefValue, vm.Usage = "", "", "the VM of the traffic (default: a new name, made from the command's)"
	budget := flags.String("budget", "", "the most that this run may spend on model calls, in `USD`; it loosens no rule")
	allow := flags.StringSlice("allow", nil, "let only this `domain`, those below it and the model providers be reached; may be repeated")
	flags.BoolVar(&cfg.AskUnlisted, "ask-unlisted", false, "ask a person about a host that --allow does not list, instead of refusing it")
	flags.StringArrayVar(&cfg.Sockets, "allow-socket", nil, "let the command use the host's Unix socket at this `path`, such as $SSH_AUTH_SOCK; may be repeated")
	flags.StringVar(&cfg.Record, "record", "", "keep the run's events, redacted, in this `folder`")
	flags.BoolVar(&cfg.Unconfined, "unconfined", false, "where namespaces are not to be had: only set the proxy variables, which the command can ignore")

	cmd.RunE = func(cmd *cobra.Command, command []string) (err error) {
		cfg.Command, cfg.Target, cfg.Rules, cfg.Prices = command, *target, *rules, *prices
		if cfg.Adapters, err = adapters.config(target.Data); err != nil {
			return err
		}
		if cfg.Allow, err = parseDomains(*allow, flags.Changed("allow")); err != nil {
			return err
		}
		if flags.Changed("budget") {
			if cfg.Budget, err = parseBudget(*budget); err != nil {
				return err
			}
		}
		for _, path := range cfg.Sockets {
			if info, err := os.Stat(path); err != nil || info.Mode().Type() != os.ModeSocket {
				return cli.Usage("--allow-socket: %q is not a Unix socket", path)
			}
		}
		status, err := run.Run(cmd.Context(), cfg, cmd.ErrOrStderr())
		return exitAs(cmd, status, err)
	}
	return cmd
}

// ownFailure is the exit status of a run that Weir could not start, as with env and timeout.
const ownFailure = 125

func exitAs(cmd *cobra.Command, status confine.Status, err error) error {
	if err != nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "weir:", err)
		status.Code = cmp.Or(status.Code, ownFailure)
	}
	// A shell ends a loop only if its command died of the interrupt.
	if status.Signal == syscall.SIGINT {
		signal.Reset(syscall.SIGINT)
		_ = syscall.Kill(os.Getpid(), syscall.SIGINT)
		time.Sleep(time.Second)
	}
	if status.Code != 0 {
		return cli.ExitStatus(status.Code)
	}
	return nil
}

var dollars = lazy.Regexp(`^\$?(\d{1,6}(\.\d{1,9})?|\.\d{1,9})$`)

func parseBudget(text string) (*events.USD, error) {
	if !dollars.MatchString(text) {
		return nil, cli.Usage("--budget: %q is not an amount of dollars under a million, such as 5 or 0.50", text)
	}
	amount, _ := strconv.ParseFloat(strings.TrimPrefix(text, "$"), 64)
	return new(events.USD(math.Round(amount * float64(events.Dollar)))), nil
}

// maxAllowed is the most that one label of an event holds.
const maxAllowed = 8192

func parseDomains(texts []string, given bool) (domains []string, _ error) {
	if given && len(texts) == 0 {
		return nil, cli.Usage("--allow names no domain")
	}
	for _, text := range texts {
		host, port, err := events.NormalizeHost(strings.TrimPrefix(strings.TrimSpace(text), "*."))
		if err != nil || host == "" || port != 0 || strings.ContainsAny(host, "/*, ") {
			return nil, cli.Usage("--allow: %q is not a domain or an address, such as github.com", text)
		}
		domains = append(domains, host)
	}
	if len(strings.Join(domains, ",")) > maxAllowed {
		return nil, cli.Usage("--allow: the domains come to more than %d bytes; put them in a rule", maxAllowed)
	}
	return domains, nil
}
