package main

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/events"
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
	f, flags := &ledgerFlags{data: dataFlag(cmd)}, cmd.Flags()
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
		err = usageError("--limit cannot be negative (0 lists all)")
	case f.follow && !until.IsZero():
		err = usageError("--follow has no end, so it cannot be used with --until")
	case !until.IsZero() && !since.Before(until):
		err = usageError("--since (%s) must be before --until (%s)", timeCell(since), timeCell(until))
	}
	return since, until, err
}

// ledgerAge splits an age into its days or weeks, and what time.ParseDuration reads.
var ledgerAge = regexp.MustCompile(`^(?:([0-9]{1,5}(?:\.[0-9]+)?)([dw]))?([0-9.].*[smh])?$`)

func parseLedgerTime(flag, text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if t, err := events.ParseTime(text); err == nil && !t.IsZero() {
		return t, nil
	}
	if t, err := time.Parse(time.DateOnly, text); err == nil && !t.IsZero() {
		return t, nil
	}
	if parts := ledgerAge.FindStringSubmatch(strings.ToLower(text)); parts != nil {
		days, _ := strconv.ParseFloat("0"+parts[1], 64)
		if parts[2] == "w" {
			days *= 7
		}
		// No ledger is older than this, and a longer Duration would overflow.
		const maxDays = 100_000
		if rest, err := time.ParseDuration("0s" + parts[3]); err == nil {
			return now.Add(-time.Duration(min(days, maxDays) * float64(24*time.Hour))).Add(-rest), nil
		}
	}
	return time.Time{}, usageError("--%s: %q is neither an age such as 15m or 7d nor a time such as 2026-01-05T10:00:00Z", flag, text)
}

// addChoice adds a flag that takes one of some words, in any letter case.
// The function that it returns gives the word, which is empty if none was given.
func addChoice[T ~string](cmd *cobra.Command, flag, usage string, choices ...T) func() (T, error) {
	words := make([]string, len(choices))
	for i, choice := range choices {
		words[i] = string(choice)
	}
	text := cmd.Flags().String(flag, "", usage+": "+strings.Join(words, ", "))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
	return func() (T, error) {
		word := strings.ToLower(strings.TrimSpace(*text))
		if word != "" && !slices.Contains(words, word) {
			return "", usageError("--%s: %q is not one of %s", flag, *text, strings.Join(words, ", "))
		}
		return T(word), nil
	}
}
