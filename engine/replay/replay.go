// Package replay runs recorded events through an engine of their own, on the
// events' clock. It touches no live state and writes no ledger.
package replay

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// tidyEvery is how many events pass between sweeps of expired keys.
const tidyEvery = 16_384

// Replay is one pass over recorded events. It is not safe for concurrent use.
type Replay struct {
	engine  *engine.Engine
	now     time.Time
	summary Summary
	byRule  map[string]*RuleSummary
}

// Summary is what a replay came to.
type Summary struct {
	// Events counts every line that was not blank, and is the sum of the next four.
	Events, Allowed, Asked, Blocked, Invalid int64
	// From and To span the events' times. They are zero if no event had one.
	From, To time.Time
	// Rules holds those that matched, most matches first.
	Rules []RuleSummary
}

// RuleSummary is what one rule did in a replay.
type RuleSummary struct {
	Rule   string
	Action events.Action
	Shadow bool
	// Events counts those that the rule matched, and Errors those of them that it
	// could not evaluate.
	Events, Errors int64
	// First is the number of the first event that it matched, counting from 1.
	First int64
	last  int64
}

// Config is what a replay judges by.
type Config struct {
	Rules *rules.Set
	// Prices is nil for the built-in table.
	Prices *prices.Table
}

// New returns a replay with empty counters.
func New(cfg Config) (*Replay, error) {
	r := &Replay{now: time.Unix(0, 0), byRule: map[string]*RuleSummary{}}
	var err error
	r.engine, err = engine.New(engine.Config{Rules: cfg.Rules, Prices: cfg.Prices, Clock: func() time.Time { return r.now }})
	return r, err
}

// Decide decides the next event. Time never runs backwards: an earlier or absent
// time counts as the latest seen.
func (r *Replay) Decide(ev *events.SecurityEvent) events.Decision {
	before, dated := r.now, !ev.Time.IsZero()
	if ev.Time.After(r.now) {
		r.now = ev.Time
	}
	d := r.engine.Decide(ev)
	if d.Error != "" {
		r.now = before
	} else if dated {
		r.summary.From, r.summary.To = cmp.Or(r.summary.From, ev.Time), ev.Time
	}
	r.count(&d)
	if r.summary.Events%tidyEvery == 0 {
		r.engine.Tidy()
	}
	return d
}

// All yields a decision for every event that in holds. A bad line yields a block
// with an [*events.LineError], and the replay goes on. Any other error is the last.
func (r *Replay) All(in *events.Reader) iter.Seq2[events.Decision, error] {
	return func(yield func(events.Decision, error) bool) {
		for ev, err := range in.All() {
			var d events.Decision
			if _, badLine := errors.AsType[*events.LineError](err); badLine {
				d = events.Refusal(err)
				r.count(&d)
			} else if err == nil {
				if d = r.Decide(ev); d.Error != "" {
					err = in.Blame(errors.New(d.Error))
					d.Error = err.Error()
				}
			}
			if !yield(d, err) {
				return
			}
		}
	}
}

func (r *Replay) count(d *events.Decision) {
	s := &r.summary
	s.Events++
	switch {
	case d.Error != "":
		s.Invalid++
	case d.Verdict == events.Allow:
		s.Allowed++
	case d.Verdict == events.Ask:
		s.Asked++
	default:
		s.Blocked++
	}
	for _, m := range d.Matches {
		rule := r.byRule[m.Rule]
		if rule == nil {
			rule = &RuleSummary{Rule: m.Rule, Action: events.ActionDetect, Shadow: m.Shadow, First: s.Events}
			r.byRule[m.Rule] = rule
		}
		if m.Action != events.ActionDetect {
			rule.Action = m.Action
		}
		if rule.last != s.Events {
			rule.Events, rule.last = rule.Events+1, s.Events
		}
		if m.Error != "" {
			rule.Errors++
		}
	}
}

// Events is the number of events so far.
func (r *Replay) Events() int64 { return r.summary.Events }

// Summary covers the events so far.
func (r *Replay) Summary() Summary {
	s := r.summary
	for _, rule := range r.byRule {
		s.Rules = append(s.Rules, *rule)
	}
	slices.SortFunc(s.Rules, func(a, b RuleSummary) int {
		return cmp.Or(cmp.Compare(b.Events, a.Events), cmp.Compare(a.Rule, b.Rule))
	})
	return s
}
