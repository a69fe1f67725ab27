package livecmd

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/events"
)

func asksCommand() *cobra.Command {
	cmd := asksListCommand()
	cmd.Use, cmd.Short = "asks", "List and answer the actions that wait for a person"
	cmd.AddCommand(asksListCommand(), asksAnswerCommand("approve"), asksAnswerCommand("deny"))
	return cmd
}

func asksListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the pending asks, oldest first", Args: cobra.NoArgs}
	target := cli.EngineFlags(cmd)
	var request api.AsksRequest
	cmd.Flags().StringVar(&request.Corp, "corp", "", "only this corp")
	cmd.Flags().StringVar(&request.Profile, "profile", "", "only this profile")
	cmd.Flags().StringVar(&request.VM, "vm", "", "only this VM")
	limit := cmd.Flags().Uint("limit", 100, "list only this many; 0 lists all")
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.Connect("")
		if err != nil {
			return err
		}
		defer client.Close()
		var asks []events.AskRecord
		for more := true; more && (*limit == 0 || len(asks) <= int(*limit)); more = request.After != "" {
			var page api.AsksPage
			if err := client.Admin(cmd.Context(), "asks", request, &page); err != nil {
				return err
			}
			asks, request.After = append(asks, page.Asks...), page.Next
		}
		if len(asks) == 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), "no asks are pending")
		} else if *limit > 0 && len(asks) > int(*limit) {
			asks = asks[:*limit]
			fmt.Fprintf(cmd.ErrOrStderr(), "these are the oldest %d (--limit 0 lists all)\n", *limit)
		}
		return listing.Print(cmd.OutOrStdout(), *asJSON, asks, listing.AskColumns(
			listing.Column[events.AskRecord]{Title: "ENDS IN", Cell: func(a events.AskRecord) string { return time.Until(a.Expires).Round(time.Second).String() }}))
	}
	return cmd
}

func asksAnswerCommand(answer string) *cobra.Command {
	cmd := &cobra.Command{Use: answer + " ID", Short: "Refuse an ask, and every action that waits on it", Args: cobra.ExactArgs(1)}
	target := cli.EngineFlags(cmd)
	var request api.Answer
	cli.OperatorFlag(cmd, &request.By)
	asJSON := cmd.Flags().Bool("json", false, "print the answered ask as JSON")
	if answer == "approve" {
		cmd.Short = "Let an ask's event through, once"
		cmd.Long = "Let the ask's event be decided again, once, with the asking rules waived. A block still\nblocks, and limits are charged."
		cmd.Flags().StringVar(&request.For, "for", "", "also waive the rules for this key for a `duration`, such as 10m or 1d")
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		span, err := api.ParseSpan(cmp.Or(request.For, "0"))
		if err != nil {
			return cli.Usage("--for %s: %w", request.For, err)
		}
		request.ID, request.For = args[0], span.String()
		var a events.AskRecord
		if err := target.Call(cmd.Context(), "asks."+answer, request, &a); err != nil {
			return err
		}
		if *asJSON {
			return listing.Print(cmd.OutOrStdout(), true, []events.AskRecord{a}, nil)
		}
		line := fmt.Sprintf("%s %s for %s: %s", a.Status, a.ID, a.VM, a.Reason)
		if !a.WaivedUntil.IsZero() {
			line += " (waived until " + listing.Time(a.WaivedUntil) + ")"
		}
		fmt.Fprintln(cmd.OutOrStdout(), listing.Safe(line))
		return nil
	}
	return cmd
}
