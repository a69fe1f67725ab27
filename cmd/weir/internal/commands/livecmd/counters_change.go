package livecmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine/api"
)

func countersResetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reset",
		Short:   "Give counters their allowance back and end their locks",
		Long:    "Forget the settled use, locks and grants of the counters that match. Holds in flight stay.",
		Example: "  weir counters reset --rule dns-tunnel --vm vm-1 --key dns.domain=example.com",
		Args:    cobra.NoArgs,
	}
	target := cli.EngineFlags(cmd)
	var request api.ChangeRequest
	addCounterFilter(cmd, &request.CounterFilter)
	cli.OperatorFlag(cmd, &request.By)
	all := cmd.Flags().Bool("all", false, "reset every counter, in place of a filter")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if f := request.CounterFilter; !*all && f.Corp+f.Profile+f.VM+f.Rule+f.Name == "" && len(f.Key) == 0 {
			return cli.Usage("name the counters with --rule, --vm, --profile, --corp or --key, or say --all")
		}
		var reply api.ChangeReply
		if err := target.Call(cmd.Context(), "counters.reset", request, &reply); err != nil {
			return err
		}
		fmt.Fprintln(cmd.OutOrStdout(), "reset", listing.Plural(reply.Count, "counter"))
		return nil
	}
	return cmd
}

func countersGrantCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "grant AMOUNT",
		Short: "Top up one counter and end its lock",
		Long: `Raise one counter's limit by AMOUNT, in its own unit: dollars for cost. The top-up lasts
to the end of the counter's period, or for one window when that slides.`,
		Example: "  weir counters grant 20 --rule cost-vm --vm vm-1",
		Args:    cobra.ExactArgs(1),
	}
	target := cli.EngineFlags(cmd)
	var request api.ChangeRequest
	addCounterFilter(cmd, &request.CounterFilter)
	cli.OperatorFlag(cmd, &request.By)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		request.Amount = args[0]
		var reply api.ChangeReply
		if err := target.Call(cmd.Context(), "counters.grant", request, &reply); err != nil {
			return err
		}
		c, until := reply.Counter, ""
		if !reply.Until.IsZero() {
			until = ", with the top-up until " + listing.Time(reply.Until)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s %s: %s of %s used%s\n", c.Rule, listing.Safe(counterKeyCell(c)), listing.Figure(c, c.Current), listing.Figure(c, c.Max), until)
		return nil
	}
	return cmd
}
