package toolscmd

import (
	"cmp"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters/mcp"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/cmd/weir/internal/wrap"
)

func mcpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mcp [flags] (-- COMMAND... | --listen ADDR --upstream URL)",
		Short: "Put the rules in front of an MCP server",
		Long: `Wraps a stdio MCP server, or fronts a streamable HTTP one. Each request of the client
is an mcp.request event, and reaches the server only if it is allowed.

A wrapped server gets no WEIR_ variable, and its exit status is that of this command.`,
		Example: `  weir mcp --server files -- mcp-server-filesystem /work
  weir mcp --server tickets --listen 4783 --upstream http://127.0.0.1:8000/mcp`,
	}
	var cfg mcp.Config
	side, newLog, flags := cli.GuestSideFlags(cmd), cli.LogFlags(cmd), cmd.Flags()
	flags.SetInterspersed(false)
	flags.StringVar(&cfg.Server, "server", "", "the `name` that rules see (default: the command's name, or the upstream's host)")
	flags.Var((*cli.Address)(&cfg.Addr), "listen", "the `address` to serve streamable HTTP on; a bare port is on loopback")
	flags.StringVar(&cfg.Upstream, "upstream", "", "the `URL` of the streamable HTTP server")
	flags.StringSliceVar(&cfg.AllowHosts, "allow-host", nil, "a `name` by which clients address --listen, besides localhost and IP addresses")
	proxy := cli.ProxyFlags(cmd)
	grace := flags.Duration("grace", 5*time.Second, "how long a wrapped server has to stop before SIGTERM, and again before SIGKILL")
	cmd.RunE = func(cmd *cobra.Command, command []string) (err error) {
		wraps := len(command) > 0
		switch {
		case wraps && cfg.Addr+cfg.Upstream != "":
			return cli.Usage("give either a command or --listen and --upstream, not both")
		case !wraps && (cfg.Addr == "" || cfg.Addr == process.Off || cfg.Upstream == ""):
			return cli.Usage("give the server's command after --, or both --listen and --upstream")
		case *grace <= 0:
			return cli.Usage("--grace must be more than zero")
		}
		if cfg.Log, err = newLog(); err != nil {
			return err
		}
		if cfg.Proxy, err = proxy(); err != nil {
			return err
		}
		var disconnect func()
		if cfg.Gate, disconnect, err = side.Gate(); err != nil {
			return err
		}
		defer disconnect()
		if wraps {
			cfg.Server = cmp.Or(cfg.Server, filepath.Base(command[0]))
			status, err := wrap.Run(cmd.Context(), cfg, command, *grace)
			if status != 0 {
				return cli.ExitStatus(status)
			}
			return err
		}
		return process.FrontMCP(cmd.Context(), cfg)
	}
	return cmd
}
