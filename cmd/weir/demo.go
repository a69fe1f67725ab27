package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/mcp"
	"github.com/weir/weir/cmd/weir/internal/demo"
	"github.com/weir/weir/events"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a scripted agent work, misbehave and be stopped",
		Long: `Run a scripted agent through the real adapters, engine and ledger, against mock upstreams
on loopback. It needs no network, keys or set-up, and touches no running engine.`,
		Args: cobra.NoArgs,
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		dir, err := os.MkdirTemp("", "weir-demo")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		// The user's settings are not the demo's.
		for _, setting := range os.Environ() {
			if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "WEIR_") {
				err = errors.Join(err, os.Unsetenv(name))
			}
		}
		if err := errors.Join(err, os.Setenv("WEIR_VM_USD_PER_DAY", "1")); err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		fmt.Fprintln(out, "Weir is running its default rules, with the VM's daily budget lowered to $1.")
		if err := playDemo(cmd.Context(), out, dir); err != nil {
			return err
		}
		for _, listing := range [][]string{{"query"}, {"asks"}, {"spend", "--by", "vm,model"}, {"verify"}} {
			fmt.Fprintf(out, "\n$ weir ledger %s\n", strings.Join(listing, " "))
			show := ledgerCommand()
			show.SetOut(out)
			show.SetArgs(append(listing, "--data", dir))
			if err := show.ExecuteContext(cmd.Context()); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

func playDemo(ctx context.Context, out io.Writer, dir string) (err error) {
	world, err := demo.StartUpstreams()
	if err != nil {
		return err
	}
	defer world.Close()
	guest, serve := adapters.Identity{Profile: "code", VM: "vm-1"}, new(cobra.Command)
	s := addServerFlags(serve)
	s.process = newProcess(zerolog.Nop())
	defer func() { err = errors.Join(err, s.stop()) }()
	err = serve.ParseFlags([]string{
		"--data", dir, "--profile", guest.Profile, "--vm", guest.VM, "--bus", "0", "--api", off, "--dns", "0", "--http", "0", "--model", "0",
		"--dns-upstream", world.Resolver, "--model-upstream", "openai=" + world.URL, "--allow-private", "127.0.0.1/32",
	})
	if err == nil {
		err = s.start()
	}
	if err != nil {
		return err
	}
	client, err := bus.Connect(bus.Config{URL: s.endpoints["nats"], Token: s.token, Origin: "demo"})
	if err != nil {
		return err
	}
	s.onClose(client.Close)
	gate := adapters.Gate{Engine: client, Guests: guest}
	tools, err := mcp.Listen(mcp.Config{Addr: "127.0.0.1:0", Upstream: world.URL + "/mcp", Server: "files", Gate: gate, Log: s.log})
	if err != nil {
		return err
	}
	s.onStop(tools.Shutdown)
	if _, err := client.Conn().Subscribe("weir.v1.asks.*", demoOperator(ctx, out, client)); err != nil {
		return err
	}
	agent := demo.Agent{
		DNS: s.endpoints["dns"], HTTP: s.endpoints["http"], Model: s.endpoints["model"], MCP: tools.Addr(),
		Broker: gate, Guest: guest, World: world,
	}
	return agent.Run(ctx, out)
}

// demoOperator approves the first ask and denies the rest.
func demoOperator(ctx context.Context, out io.Writer, client *bus.Client) nats.MsgHandler {
	answer, does := "asks.approve", "approves it"
	return func(msg *nats.Msg) {
		var ask events.AskRecord
		if json.Unmarshal(msg.Data, &ask) != nil || ask.Status != events.AskPending {
			return
		}
		fmt.Fprintf(out, "    ask    %s; the operator %s\n", ask.Reason, does)
		if err := client.Admin(ctx, answer, map[string]string{"id": ask.ID, "by": "demo"}, nil); err != nil {
			fmt.Fprintln(out, "           but:", err)
		}
		answer, does = "asks.deny", "denies it"
	}
}
