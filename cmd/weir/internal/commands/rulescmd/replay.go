package rulescmd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine/record"
	"github.com/weir/weir/engine/replay"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay FILE…",
		Short: "Run recorded events through the rules, and compare them with other rules",
		Long: `Run events through the rules on the events' own clock, touching no live state. A FILE holds
events (JSON Lines, a JSON array or indented objects) or a Zeek dns.log (TSV or JSON), gzipped
or not. It may also be the folder of weir serve --record, or - for standard input.

A bad line is reported and counts as blocked; the rest still run, and the exit status is 1.`,
		Example: `  weir replay --rules rules.d trace.jsonl.gz
  weir replay --rules new.d --baseline rules.d recording/
  weir replay dns.log`,
		Args: cobra.MinimumNArgs(1),
	}
	source, overrides := cli.RulesFlags(cmd), cli.PricesFlag(cmd)
	baseline := cmd.Flags().StringArray("baseline", nil, "report the verdicts that differ from those of these `rules`: a file, a folder, or default for the built-in ones; may be repeated")
	asJSON := cmd.Flags().Bool("json", false, "in place of the summary, print one decision for each event or, with --baseline, each verdict that differs")
	mostVMs := cmd.Flags().Uint("limit", 20, "list only this many rows of changes by VM; 0 lists all")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var cfg replay.Config
		if cfg.Rules, _, err = source.Load(); err != nil {
			return err
		}
		if len(*baseline) > 0 {
			if cfg.Baseline, _, err = baselineSource(*baseline).Load(); err != nil {
				return fmt.Errorf("--baseline: %w", err)
			}
		}
		if cfg.Prices, err = overrides.Load(""); err != nil {
			return err
		}
		r := replayer{out: bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10), bad: cli.BadLines{Out: cmd.ErrOrStderr()}}
		r.decisions, r.changes = *asJSON && cfg.Baseline == nil, *asJSON && cfg.Baseline != nil
		if r.run, err = replay.New(cfg); err != nil {
			return err
		}
		r.each = r.print
		for _, name := range args {
			if err := r.path(cmd.Context(), name); err != nil {
				return errors.Join(err, r.out.Flush())
			}
		}
		if summary := r.run.Summary(); *asJSON {
			printOmissions(cmd.ErrOrStderr(), summary)
		} else {
			err = printSummary(r.out, summary, int(*mostVMs))
		}
		return errors.Join(err, r.out.Flush(), r.bad.Result())
	}
	return cmd
}

// baselineSource takes the word default for the built-in rules, unless it is a path.
func baselineSource(names []string) *sources.Rules {
	s := new(sources.Rules)
	for _, name := range names {
		if _, err := os.Stat(name); name == sources.DefaultPack && errors.Is(err, fs.ErrNotExist) {
			s.Packs = append(s.Packs, name)
		} else {
			s.Paths = append(s.Paths, name)
		}
	}
	return s
}

// replayer feeds files to a replay, and hands each step on. Its print writes the
// decisions, the changes or neither.
type replayer struct {
	run                *replay.Replay
	each               func(*replay.Step) error
	out                *bufio.Writer
	bad                cli.BadLines
	decisions, changes bool
}

func (r *replayer) path(ctx context.Context, name string) error {
	if name == "-" {
		return r.file(ctx, "stdin", os.Stdin)
	}
	paths := []string{name}
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		if paths, err = record.Files(name); err != nil {
			return err
		}
		if len(paths) == 0 {
			return fmt.Errorf("%s holds no recording: name the folder of weir serve --record, or the files to replay", name)
		}
	}
	// A running engine deletes its oldest files, which stay readable once they are open.
	var files []*os.File
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		files = append(files, file)
	}
	for _, file := range files {
		if err := r.file(ctx, file.Name(), file); err != nil {
			return err
		}
	}
	return nil
}

func (r *replayer) file(ctx context.Context, name string, file *os.File) error {
	// Lines that go to the terminal are their own sign of progress.
	bar := newProgress(name, file, cli.IsTerminal(os.Stderr) && (!r.decisions && !r.changes || !cli.IsTerminal(os.Stdout)))
	defer bar.clear()
	for step, err := range r.run.All(ctx, name, bar) {
		if errors.Is(err, context.Canceled) {
			return errors.New("interrupted")
		}
		if err != nil {
			if bar.clear(); !r.bad.Report(err) {
				return err
			}
		}
		if err := r.each(step); err != nil {
			return err
		}
		bar.show(r.run.Events())
	}
	return nil
}

func (r *replayer) print(step *replay.Step) (err error) {
	switch {
	case r.decisions:
		_, err = r.out.WriteString(listing.SafeJSON(string(step.Decision.AppendJSON(r.out.AvailableBuffer()))) + "\n")
	case r.changes && step.Change != nil:
		var line []byte
		if line, err = json.Marshal(step.Change, jsontext.AllowInvalidUTF8(true)); err == nil {
			_, err = r.out.WriteString(listing.SafeJSON(string(line)) + "\n")
		}
	}
	if err == nil && step.CaughtUp {
		return r.out.Flush()
	}
	return err
}
