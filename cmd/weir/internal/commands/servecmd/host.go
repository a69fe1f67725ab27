package servecmd

import (
	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/process"
)

func hostCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "host",
		Short: "Run the adapters alone, on a sandbox host",
		Long: `Run the adapters for this host's VMs against an engine elsewhere. The token from
weir hosts add goes in WEIR_TOKEN or --token-file, and names the corp and the host.

While the engine cannot be reached the adapters refuse, and they recover by themselves.`,
		Example: "  weir host --nats nats://engine:4722 --token-file host.token --guests guests.yaml",
		Args:    cobra.NoArgs,
	}
	var cfg process.HostConfig
	target, adapters, logger := cli.EngineFlags(cmd), addAdapterFlags(cmd), cli.LogFlags(cmd)
	cli.OriginFlag(cmd, target)
	cli.AddressFlag(cmd, &cfg.API, "api", process.Off, "this host's /healthz and /metrics")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, err := logger()
		if err != nil {
			return err
		}
		cfg.Target = *target
		if cfg.Adapters, err = adapters.config(target.Data); err != nil {
			return err
		}
		return process.Host(cmd.Context(), cfg, log)
	}
	return cmd
}
