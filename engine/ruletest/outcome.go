package ruletest

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/weir/weir/events"
)

// outcome sums up the decisions of one step, in memory that does not grow with
// their number.
type outcome struct {
	total, allowed int64
	last           numbered
	// The first decision with each verdict, and that each rule matched.
	byVerdict map[events.Verdict]numbered
	byRule    map[string]numbered
}

// numbered is a decision and its place in the step, from 1.
type numbered struct {
	events.Decision
	number int64
}

func newOutcome() *outcome {
	return &outcome{byVerdict: map[events.Verdict]numbered{}, byRule: map[string]numbered{}}
}

func (o *outcome) add(d events.Decision) {
	o.total++
	o.last = numbered{d, o.total}
	if d.Allowed() {
		o.allowed++
	}
	if _, seen := o.byVerdict[d.Verdict]; !seen {
		o.byVerdict[d.Verdict] = o.last
	}
	for _, m := range d.Matches {
		if _, seen := o.byRule[m.Rule]; !seen {
			o.byRule[m.Rule] = o.last
		}
	}
}

// firstNot returns the earliest decision with another verdict.
func (o *outcome) firstNot(verdict events.Verdict) (first numbered, found bool) {
	for other, d := range o.byVerdict {
		if other != verdict && (!found || d.number < first.number) {
			first, found = d, true
		}
	}
	return first, found
}

func (o *outcome) describe(d numbered) string {
	text := string(d.Verdict)
	if o.total > 1 {
		text += fmt.Sprintf(" for event %d of %d", d.number, o.total)
	}
	if d.Reason != "" {
		text += " (" + d.Reason + ")"
	}
	return text
}

func (o *outcome) describeRules() string {
	if len(o.byRule) == 0 {
		return "no rule matched"
	}
	var parts []string
	for _, id := range slices.Sorted(maps.Keys(o.byRule)) {
		parts = append(parts, fmt.Sprintf("%s matched event %d", id, o.byRule[id].number))
	}
	return strings.Join(parts, ", ")
}
