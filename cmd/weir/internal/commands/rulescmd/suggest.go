package rulescmd

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/cmd/weir/internal/suggest"
	"github.com/weir/weir/engine/replay"
	"github.com/weir/weir/rules"
)

func suggestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "suggest RECORDING…",
		Short: "Print rules that fit what an agent was recorded doing",
		Long: `Print a rule file that admits the recorded work and little else. Each profile gets allow-lists of
domains, tools and models, and limits on rates, bytes and spend at their peaks times --headroom.

Nothing is learnt from a domain or key that the default rules refuse; --rules and --pack name
other rules to judge by. A RECORDING is the folder of --record, or anything else that replay reads.
A bad line is reported and passed over, and the exit status is then 1.`,
		Example: `  weir run --record r -- claude
  weir suggest r > rules.yaml
  weir run --pack default --rules rules.yaml -- claude`,
		Args: cobra.MinimumNArgs(1),
	}
	source, overrides := cli.RulesFlags(cmd), cli.PricesFlag(cmd)
	var opts suggest.Options
	cmd.Flags().Float64Var(&opts.Headroom, "headroom", 3, "set each limit to this many `times` its peak")
	action := cli.Choice(cmd, "action", "what the rules do (default block); shadow only records", suggest.Block, suggest.Ask, suggest.Shadow)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if opts.Action, err = action(); err != nil {
			return err
		}
		if !(opts.Headroom >= 1 && opts.Headroom <= suggest.MaxHeadroom) {
			return cli.Usage("--headroom: %v is not from 1 to %d; below 1 the rules would refuse the recorded work", opts.Headroom, suggest.MaxHeadroom)
		}
		if opts.Prices, err = overrides.Load(""); err != nil {
			return err
		}
		files, err := source.Read()
		if err != nil {
			return err
		}
		// The built-in rules refuse what a recorded run's --allow did.
		judge, err := rules.Compile(append(files.Rules, sources.BuiltIn()...), os.LookupEnv)
		if err != nil {
			return err
		}
		r := replayer{bad: cli.BadLines{Out: cmd.ErrOrStderr()}}
		if r.run, err = replay.New(replay.Config{Rules: judge, Prices: opts.Prices}); err != nil {
			return err
		}
		return errors.Join(printSuggestion(cmd, &r, args, opts), r.bad.Result())
	}
	return cmd
}

func printSuggestion(cmd *cobra.Command, r *replayer, recordings []string, opts suggest.Options) error {
	spool, err := os.CreateTemp("", "weir-suggest-")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder with room for a copy of the events", err)
	}
	defer spool.Close()
	// Without a name, the file goes however this process ends.
	if err := os.Remove(spool.Name()); err != nil {
		return err
	}
	survey := suggest.NewSurvey(spool)
	r.each = survey.Add
	for _, name := range recordings {
		if err := r.path(cmd.Context(), name); err != nil {
			return err
		}
	}
	summary := r.run.Summary()
	if err := survey.Finish(summary); err != nil {
		return err
	}
	if _, err := spool.Seek(0, io.SeekStart); err != nil {
		return err
	}
	bar := newProgress("measuring", spool, cli.IsTerminal(os.Stderr))
	opts.Progress = bar.show
	suggestion, err := survey.Suggest(cmd.Context(), bar, opts)
	if bar.clear(); err != nil {
		return err
	}
	printOmissions(cmd.ErrOrStderr(), summary)
	for _, line := range suggestion.LeftOut {
		fmt.Fprintln(cmd.ErrOrStderr(), line)
	}
	_, err = cmd.OutOrStdout().Write(suggestion.Rules)
	return err
}
