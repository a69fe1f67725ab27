package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/engine/replay"
	"github.com/weir/weir/events"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay FILE…",
		Short: "Run recorded events through the rules, on the events' own clock",
		Long: `Run JSON Lines events through the rules, touching no live state. A file may be
gzipped, and - is standard input. A bad line is reported and counts as blocked;
the rest still run, and the exit status is 1.`,
		Example: "  weir replay --rules rules.d trace.jsonl.gz",
		Args:    cobra.MinimumNArgs(1),
	}
	source, overrides := rulesFlag(cmd), pricesFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print one decision for each event in place of the summary")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		set, _, err := source.load()
		if err != nil {
			return err
		}
		table, err := overrides.load("")
		if err != nil {
			return err
		}
		run, err := replay.New(replay.Config{Rules: set, Prices: table})
		if err != nil {
			return err
		}
		out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
		bad := badLines{out: cmd.ErrOrStderr()}
		for _, name := range args {
			if err := replayFile(cmd, run, name, &bad, out, *asJSON); err != nil {
				return errors.Join(err, out.Flush())
			}
		}
		if !*asJSON {
			err = printSummary(out, run.Summary())
		}
		return errors.Join(err, out.Flush(), bad.result())
	}
	return cmd
}

func replayFile(cmd *cobra.Command, run *replay.Replay, name string, bad *badLines, out *bufio.Writer, asJSON bool) error {
	file := os.Stdin
	if name == "-" {
		name = "stdin"
	} else {
		var err error
		if file, err = os.Open(name); err != nil {
			return err
		}
		defer file.Close()
	}
	// Decisions that go to the terminal are their own sign of progress.
	bar := newProgress(name, file, isTerminal(os.Stderr) && (!asJSON || !isTerminal(os.Stdout)))
	defer bar.clear()
	for d, err := range run.All(events.NewReader(name, interruptible(cmd.Context(), bar))) {
		if err != nil {
			if bar.clear(); !bad.report(err) {
				return err
			}
		}
		if asJSON {
			if _, err := out.Write(append(d.AppendJSON(out.AvailableBuffer()), '\n')); err != nil {
				return err
			}
		}
		bar.show(run.Events())
	}
	return nil
}

func printSummary(out io.Writer, s replay.Summary) error {
	fmt.Fprint(out, plural(s.Events, "event"))
	if !s.From.IsZero() {
		fmt.Fprintf(out, " over %s from %s", s.To.Sub(s.From).Round(time.Millisecond), timeCell(s.From))
	}
	fmt.Fprintf(out, ": %d allowed, %d asked, %d blocked", s.Allowed, s.Asked, s.Blocked)
	if s.Invalid > 0 {
		fmt.Fprintf(out, ", %d invalid", s.Invalid)
	}
	if fmt.Fprintln(out); len(s.Rules) == 0 {
		return nil
	}
	fmt.Fprintln(out)
	type row = replay.RuleSummary
	return printAll(out, false, s.Rules, []listing.Column[row]{
		{Title: "RULE", Cell: func(r row) string { return r.Rule }},
		{Title: "ACTION", Cell: func(r row) string {
			if r.Shadow {
				return string(r.Action) + " (shadow)"
			}
			return string(r.Action)
		}},
		{Title: "MATCHED", Cell: func(r row) string { return strconv.FormatInt(r.Events, 10) }},
		{Title: "ERRORS", Cell: func(r row) string { return strconv.FormatInt(r.Errors, 10) }},
		{Title: "FIRST AT EVENT", Cell: func(r row) string { return strconv.FormatInt(r.First, 10) }},
	})
}
