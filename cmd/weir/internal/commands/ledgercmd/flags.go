package ledgercmd

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

// ledgerFlags are the flags that the ledger's listings share.
type ledgerFlags struct {
	data              *string
	corp, profile, vm string
	since, until      string
	limit             int
	json, follow      bool
}

func addLedgerFlags(cmd *cobra.Command) *ledgerFlags {
	f, flags := addLedgerSpanFlags(cmd), cmd.Flags()
	flags.StringVar(&f.corp, "corp", "", "only this corp")
	flags.StringVar(&f.profile, "profile", "", "only this profile")
	flags.StringVar(&f.vm, "vm", "", "only this VM")
	return f
}

// addLedgerSpanFlags is for rows that belong to no VM.
func addLedgerSpanFlags(cmd *cobra.Command) *ledgerFlags {
	f, flags := &ledgerFlags{data: cli.DataFlag(cmd)}, cmd.Flags()
	flags.StringVar(&f.since, "since", "", "only from this `time` on: an age such as 15m or 7d, or a date and time")
	flags.StringVar(&f.until, "until", "", "only before this `time`, written like --since")
	flags.IntVar(&f.limit, "limit", 100, "list only this many of the newest; 0 lists all")
	flags.BoolVar(&f.json, "json", false, "print JSON Lines")
	return f
}

// check refuses shared flags that make no sense, and returns the span they pick.
func (f *ledgerFlags) check(now time.Time) (since, until time.Time, err error) {
	if since, err = parseLedgerTime("since", f.since, now); err != nil {
		return since, until, err
	}
	switch until, err = parseLedgerTime("until", f.until, now); {
	case err != nil:
	case f.limit < 0:
		err = cli.Usage("--limit cannot be negative (0 lists all)")
	case f.follow && !until.IsZero():
		err = cli.Usage("--follow has no end, so it cannot be used with --until")
	case !until.IsZero() && !since.Before(until):
		err = cli.Usage("--since (%s) must be before --until (%s)", listing.Time(since), listing.Time(until))
	}
	return since, until, err
}

// shortNumber as Unix time is before 1974. It is an age without its unit, or a date without its hyphens.
var shortNumber = lazy.Regexp(`^\s*[1-9][0-9]{0,7}(\.[0-9]*)?\s*$`)

func parseLedgerTime(flag, text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if shortNumber.MatchString(text) {
		return time.Time{}, cli.Usage("--%s: %s needs a unit, as in 15m or 7d, or hyphens, as in 2026-01-05", flag, text)
	}
	if t, err := events.ParseTime(text); err == nil && !t.IsZero() {
		return t, nil
	}
	if t, err := time.Parse(time.DateOnly, text); err == nil && !t.IsZero() {
		return t, nil
	}
	switch span, err := api.ParseSpan(text); {
	case err == nil:
		return now.Add(-span), nil
	case errors.Is(err, api.ErrMonths):
		return time.Time{}, cli.Usage("--%s %s: %w", flag, text, err)
	}
	return time.Time{}, cli.Usage("--%s: %q is neither an age such as 15m or 7d nor a time such as 2026-01-05T10:00:00Z", flag, text)
}
