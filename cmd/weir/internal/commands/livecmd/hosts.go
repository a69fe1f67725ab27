package livecmd

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
)

func hostsCommand() *cobra.Command {
	cmd := hostsListCommand()
	cmd.Use, cmd.Short = "hosts", "Manage the credentials of sandbox hosts"
	cmd.AddCommand(hostsAddCommand(), hostsListCommand(), hostsRevokeCommand())
	return cmd
}

func hostsAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Make a token that allows only this host's subjects",
		Long:  "Print a new host's token. It is shown once: the engine keeps only its hash.",
		Example: `  weir hosts add host-1 --corp acme > host-1.token
  weir host --nats nats://engine:4722 --token-file host-1.token`,
		Args: cobra.ExactArgs(1),
	}
	target := cli.EngineFlags(cmd)
	var host busserver.Host
	cmd.Flags().StringVar(&host.Corp, "corp", "", `the host's corp (default "default")`)
	cmd.Flags().BoolVar(&host.Watch, "watch", false, "also let it read its corp's detections")
	cli.OperatorFlag(cmd, &host.By)
	asJSON := cmd.Flags().Bool("json", false, "print the host with its token as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		host.Name = args[0]
		if err := target.Call(cmd.Context(), "hosts.add", host, &host); err != nil {
			return err
		}
		if *asJSON {
			return listing.Print(cmd.OutOrStdout(), true, []busserver.Host{host}, nil)
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "added host %s of corp %s; give it this token as WEIR_TOKEN or in --token-file, as it is not shown again\n", host.Name, host.Corp)
		_, err := fmt.Fprintln(cmd.OutOrStdout(), host.Token)
		return err
	}
	return cmd
}

func hostsListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the hosts and their connections", Args: cobra.NoArgs}
	target := cli.EngineFlags(cmd)
	var filter busserver.Host
	cmd.Flags().StringVar(&filter.Corp, "corp", "", "only this corp")
	limit := cmd.Flags().Uint("limit", 0, "list only this many; 0 lists all")
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var page api.HostsPage
		if err := target.Call(cmd.Context(), "hosts", filter, &page); err != nil {
			return err
		}
		if len(page.Hosts) == 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), "no hosts found")
		} else if *limit > 0 {
			page.Hosts = page.Hosts[:min(int(*limit), len(page.Hosts))]
		}
		type row = busserver.Host
		return listing.Print(cmd.OutOrStdout(), *asJSON, page.Hosts, []listing.Column[row]{
			{Title: "CORP", Cell: func(h row) string { return h.Corp }},
			{Title: "NAME", Cell: func(h row) string { return h.Name }},
			{Title: "CONNECTIONS", Cell: func(h row) string { return strconv.Itoa(h.Connections) }},
			{Title: "WATCH", Cell: func(h row) string { return strconv.FormatBool(h.Watch) }},
			{Title: "ADDED", Cell: func(h row) string { return listing.Time(h.Added) }},
			{Title: "BY", Cell: func(h row) string { return h.By }},
		})
	}
	return cmd
}

func hostsRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke NAME", Short: "End a host's token and its connections", Args: cobra.ExactArgs(1)}
	target := cli.EngineFlags(cmd)
	var host busserver.Host
	cmd.Flags().StringVar(&host.Corp, "corp", "", "the host's corp, if several have a host of this name")
	cli.OperatorFlag(cmd, &host.By)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		host.Name = args[0]
		if err := target.Call(cmd.Context(), "hosts.revoke", host, &host); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "revoked host %s of corp %s\n", host.Name, host.Corp)
		return nil
	}
	return cmd
}
