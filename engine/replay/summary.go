package replay

import (
	"cmp"
	"slices"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// Summary is what a replay came to.
type Summary struct {
	Outcome
	// From and To span the events' times. They are zero if no event had one.
	From, To time.Time
	// Peaks holds the highest use of each limit that was charged.
	Peaks []engine.Peak
	// Skipped counts the rows of Zeek logs that had no query.
	Skipped int64
	// Gaps counts the places where a recording lacks events, and Dropped the events
	// known to be missing there.
	Gaps, Dropped int64
	// Comparison is nil without a baseline.
	Comparison *Comparison
}

// Outcome is what one set of rules made of the events.
type Outcome struct {
	// Events counts the events and the bad lines, and is the sum of the next four.
	Events, Allowed, Asked, Blocked, Invalid int64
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

// Summary covers the events so far.
func (r *Replay) Summary() Summary {
	s := Summary{
		Outcome: r.current.result(), From: r.from, To: r.to, Peaks: r.current.engine.Peaks(),
		Skipped: r.omitted.skipped.Load(), Gaps: r.omitted.gaps.Load(), Dropped: r.omitted.dropped.Load(),
	}
	if r.baseline != nil {
		s.Comparison = r.changes.result(r.baseline.result())
	}
	return s
}

// side is one set of rules, and the tally of its decisions.
type side struct {
	engine  *engine.Engine
	outcome Outcome
	byRule  map[string]*RuleSummary
}

func newSide(cfg engine.Config) (*side, error) {
	eng, err := engine.New(cfg)
	return &side{engine: eng, byRule: map[string]*RuleSummary{}}, err
}

func (s *side) count(d *events.Decision) {
	o := &s.outcome
	if o.Events++; o.Events%tidyEvery == 0 {
		s.engine.Tidy()
	}
	switch {
	case d.Error != "":
		o.Invalid++
	case d.Verdict == events.Allow:
		o.Allowed++
	case d.Verdict == events.Ask:
		o.Asked++
	default:
		o.Blocked++
	}
	for i := range d.Matches {
		m := &d.Matches[i]
		rule := s.byRule[m.Rule]
		if rule == nil {
			rule = &RuleSummary{Rule: m.Rule, Action: events.ActionDetect, Shadow: m.Shadow, First: o.Events}
			s.byRule[m.Rule] = rule
		}
		if m.Action != events.ActionDetect {
			rule.Action = m.Action
		}
		if rule.last != o.Events {
			rule.Events, rule.last = rule.Events+1, o.Events
		}
		if m.Error != "" {
			rule.Errors++
		}
	}
}

func (s *side) result() Outcome {
	o := s.outcome
	for _, rule := range s.byRule {
		o.Rules = append(o.Rules, *rule)
	}
	slices.SortFunc(o.Rules, func(a, b RuleSummary) int {
		return cmp.Or(cmp.Compare(b.Events, a.Events), cmp.Compare(a.Rule, b.Rule))
	})
	return o
}
