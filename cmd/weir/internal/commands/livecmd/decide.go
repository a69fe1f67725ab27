package livecmd

import (
	"cmp"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

func decideCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decide",
		Short: "Send events from standard input to a running engine",
		Long: `Send events (JSON Lines, a JSON array or indented objects) to a running engine, in
order, and print a decision for each: as a table on a terminal, and otherwise as JSON
Lines. The events are charged like any others.

A refusal is an answer, not a failure; a bad line exits with 1.`,
		Example: `  echo '{"type":"dns.query","vm":"vm-1","dns":{"qname":"example.com"}}' | weir decide`,
		Args:    cobra.NoArgs,
	}
	target := cli.EngineFlags(cmd)
	corp := cmd.Flags().String("corp", "", "send for this corp alone (default: each event's own)")
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines, also on a terminal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.Connect(*corp)
		if err != nil {
			return err
		}
		defer func() { client.Close() }()
		current := *corp
		// A client speaks for one corp, so it is replaced when the corp changes.
		clientFor := func(ev *events.SecurityEvent) (*bus.Client, error) {
			if wanted := cmp.Or(*corp, ev.Corp); wanted != current && (wanted == "" || events.CheckSubjectToken(wanted) == nil) {
				next, err := target.Connect(wanted)
				if err != nil {
					return nil, err
				}
				client.Close()
				client, current = next, wanted
			}
			return client, nil
		}

		in := events.NewReader("stdin", cli.Interruptible(cmd.Context(), cmd.InOrStdin()))
		out := listing.New(cmd.OutOrStdout(), *asJSON || !cli.IsTerminal(os.Stdout), decisionColumns)
		bad := cli.BadLines{Out: cmd.ErrOrStderr()}
		for ev, err := range in.All() {
			var d events.Decision
			if err == nil {
				var to *bus.Client
				if to, err = clientFor(ev); err == nil {
					d, err = to.Decide(cmd.Context(), ev)
				}
				if err == nil && d.Error != "" && !d.Allowed() {
					err = in.Blame(errors.New(d.Error))
				}
			}
			if err != nil {
				if d = events.Refusal(err); !bad.Report(err) {
					return err
				}
			}
			if err := errors.Join(out.Write(d), out.Flush()); err != nil {
				return err
			}
		}
		return bad.Result()
	}
	return cmd
}

var decisionColumns = []listing.Column[events.Decision]{
	{Title: "VERDICT", Cell: func(d events.Decision) string { return string(d.Verdict) }},
	{Title: "RETRY AFTER", Cell: func(d events.Decision) string {
		if d.RetryAfterMS == 0 {
			return "-"
		}
		return d.RetryAfter().String()
	}},
	{Title: "REASON", Cell: func(d events.Decision) string { return cmp.Or(d.Reason, d.Error) }},
}
