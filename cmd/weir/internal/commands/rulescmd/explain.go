package rulescmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain [EVENT | FILE]",
		Short: "Show what each rule makes of one event",
		Long: `Show, for one event, each rule: whether it applies, the value of each part of its match,
its key, its use and its effect on the verdict. The event is JSON: an argument, a file, or
standard input.

Offline, the counters start empty; if there are several events, one on each line, the last
is explained after the others have been decided. With --live or --nats, the running engine's
rules and counters are used, and nothing is charged or recorded.`,
		Example: `  weir explain '{"type":"dns.query","dns":{"qname":"a.example.com"}}'
  head -55 trace.jsonl | weir explain --rules rules.d
  weir explain --live event.json`,
		Args: cobra.MaximumNArgs(1),
	}
	source, overrides, target := cli.RulesFlags(cmd), cli.PricesFlag(cmd), cli.EngineFlags(cmd)
	live := cmd.Flags().Bool("live", false, "ask the engine that runs on --data")
	asJSON := cmd.Flags().Bool("json", false, "print the explanation as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		in, err := explainInput(cmd, append(args, "-")[0])
		if err != nil {
			return err
		}
		var x engine.Explanation
		if *live || target.Bus.URL != "" {
			var ev *events.SecurityEvent
			ev, err = lastEvent(in, func(*events.SecurityEvent) error { return errors.New("a live engine explains one event at a time") })
			if err == nil {
				err = target.Call(cmd.Context(), "explain", ev, &x)
			}
		} else {
			x, err = explainOffline(in, source, overrides)
		}
		switch {
		case err != nil:
			return err
		case *asJSON:
			return listing.Print(cmd.OutOrStdout(), true, []engine.Explanation{x}, nil)
		default:
			printExplanation(cmd.OutOrStdout(), &x)
			return nil
		}
	}
	return cmd
}

// explainInput reads standard input, a file, or the argument itself if that is JSON.
func explainInput(cmd *cobra.Command, arg string) (*events.Reader, error) {
	name := "stdin"
	var source io.Reader
	switch {
	case arg == "-":
		source = cli.Interruptible(cmd.Context(), cmd.InOrStdin())
	case strings.HasPrefix(strings.TrimSpace(arg), "{"):
		name, source = "the argument", strings.NewReader(arg)
	default:
		text, err := os.Open(arg)
		if err != nil {
			return nil, err
		}
		name, source = arg, text
	}
	return events.NewReader(name, source), nil
}

// lastEvent returns the last event, having given each earlier one to before.
func lastEvent(in *events.Reader, before func(*events.SecurityEvent) error) (last *events.SecurityEvent, err error) {
	for ev, err := range in.All() {
		if err == nil && last != nil {
			err = before(last)
		}
		if last = ev; err != nil {
			return nil, err
		}
	}
	if last == nil {
		return nil, errors.New("there is no event to explain")
	}
	return last, nil
}

func explainOffline(in *events.Reader, source *sources.Rules, overrides *sources.Prices) (x engine.Explanation, err error) {
	set, _, err := source.Load()
	if err != nil {
		return x, err
	}
	table, err := overrides.Load("")
	if err != nil {
		return x, err
	}
	var now time.Time
	advance := func(ev *events.SecurityEvent) {
		if ev.Time.After(now) {
			now = ev.Time
		}
	}
	started := time.Now()
	eng, err := engine.New(engine.Config{Rules: set, Prices: table, Clock: func() time.Time { return cmp.Or(now, started) }})
	if err != nil {
		return x, err
	}
	ev, err := lastEvent(in, func(ev *events.SecurityEvent) error {
		advance(ev)
		if d := eng.Decide(ev); d.Error != "" {
			return fmt.Errorf("an earlier event is invalid: %s", d.Error)
		}
		return nil
	})
	if err != nil {
		return x, err
	}
	advance(ev)
	return eng.Explain(ev)
}

func printExplanation(w io.Writer, x *engine.Explanation) {
	line := func(depth int, format string, args ...any) {
		fmt.Fprintln(w, strings.Repeat("  ", depth)+listing.Safe(fmt.Sprintf(format, args...)))
	}
	var part func(depth int, label string, p *rules.Part)
	part = func(depth int, label string, p *rules.Part) {
		if p == nil {
			return
		}
		line(depth, "%s%s  =>  %s", label, strings.Join(strings.Fields(p.Text), " "), cmp.Or(p.Value, "error: "+p.Error))
		for i := range p.Parts {
			part(depth+1, "", &p.Parts[i])
		}
	}
	line(0, "%s, from %s (profile %s, corp %s)", listing.WholeEvent(x.Event), x.Event.VM, x.Event.Profile, x.Event.Corp)
	var others []string
	for _, r := range x.Rules {
		if !r.Applies && r.After == nil {
			others = append(others, r.Rule)
			continue
		}
		line(0, "")
		line(0, "%s: %s", r.Rule, strings.Replace(r.Effect, "none", "no effect", 1))
		for i, s := range r.After {
			state := "not reached"
			if s.Reached != nil {
				state = fmt.Sprintf("reached by event %s at %s", cmp.Or(s.Reached.Event, "(unknown)"), listing.Time(s.Reached.Time))
			}
			if s.Matches {
				state += "; this event matches it"
			}
			line(1, "step %d %v: %s", i+1, s.Events, state)
			part(2, "match  ", s.Match)
		}
		for _, s := range r.Until {
			if s.Matches {
				line(1, "until  %v: this event clears the steps, if it is admitted", s.Events)
			} else if s.Match != nil {
				line(1, "until  %v: not this event", s.Events)
			}
			part(2, "match  ", s.Match)
		}
		part(1, "match  ", r.Match)
		for _, l := range r.Limits {
			line(1, "limit  %s: %s", strings.TrimSpace(cmp.Or(l.Limit, l.Measure)+" "+l.Window), limitState(l))
			part(2, "when  ", l.When)
		}
		if r.Reason != "" {
			line(1, "reason %s", r.Reason)
		}
	}
	if line(0, ""); len(others) > 0 {
		line(0, "not for this event's type, corp or profile: %s", strings.Join(others, ", "))
	}
	verdict := string(x.Decision.Verdict)
	if x.Decision.Reason != "" {
		verdict += ", by " + x.Decision.Reason
	}
	if x.Decision.RetryAfterMS > 0 {
		verdict += "; retry after " + x.Decision.RetryAfter().String()
	}
	line(0, "verdict: %s", verdict)
}

func limitState(l engine.LimitExplanation) string {
	if !l.Checked {
		return "not reached"
	}
	text := fmt.Sprintf("%s of %s used, this adds %s", listing.Figure(l.Counter, l.Current), listing.Figure(l.Counter, l.Max), listing.Figure(l.Counter, l.Amount))
	switch {
	case !l.LockedUntil.IsZero():
		text += ", locked until " + listing.Time(l.LockedUntil)
	case l.Tripped:
		text += ", which does not fit"
	}
	return text + "; key " + listing.Pairs(l.Key)
}
