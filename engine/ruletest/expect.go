package ruletest

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/yamldoc"
)

// expectation is one thing that should be true of a step's decisions.
type expectation struct {
	node *yamldoc.Node
	want string
	// check says what was found, whether or not it is what was wanted.
	check func(*outcome) (actual string, holds bool)
}

func (l *loader) expectations(n *yamldoc.Node) []expectation {
	if n == nil {
		return nil
	}
	if n.Kind() != yamldoc.Mapping {
		return []expectation{expectVerdict(n)}
	}
	kinds := []struct {
		key  string
		read func(*yamldoc.Node) expectation
	}{
		{"verdict", expectVerdict}, {"allowed", expectAllowed}, {"matched", l.expectMatched}, {"unmatched", l.expectUnmatched},
		{"last", expectLast}, {"retry_after", expectRetry}, {"reason", expectReason}, {"match", l.expectMatch},
		{"response", expectResponse}, {"levels", l.expectLevels},
	}
	var keys []string
	for _, kind := range kinds {
		keys = append(keys, kind.key)
	}
	f, complete := n.Fields("expect", keys...)
	if complete && len(f) == 0 {
		n.Errorf("expect is empty")
	}
	var all []expectation
	for _, kind := range kinds {
		if value := f[kind.key]; value != nil {
			all = append(all, kind.read(value))
		}
	}
	return all
}

func verdict(n *yamldoc.Node) events.Verdict {
	v, _ := yamldoc.Enum(n, "verdict", events.Allow, events.Ask, events.Block)
	return v
}

func expectVerdict(n *yamldoc.Node) expectation {
	want := verdict(n)
	return expectation{n, string(want), func(o *outcome) (string, bool) {
		other, found := o.firstNot(want)
		return o.describe(other), !found
	}}
}

func expectLast(n *yamldoc.Node) expectation {
	want := verdict(n)
	return expectation{n, string(want) + " for the last event", func(o *outcome) (string, bool) {
		return o.describe(o.last), o.last.Verdict == want
	}}
}

func expectAllowed(n *yamldoc.Node) expectation {
	want, _ := n.Whole(0, math.MaxInt64)
	return expectation{n, fmt.Sprintf("%d allowed", want), func(o *outcome) (string, bool) {
		actual := fmt.Sprintf("%d allowed", o.allowed)
		if refusal, found := o.firstNot(events.Allow); found {
			actual += "; " + o.describe(refusal)
		}
		return actual, o.allowed == want
	}}
}

func expectReason(n *yamldoc.Node) expectation {
	want, ok := n.Text()
	if ok && want == "" {
		n.Errorf("every reason contains an empty text")
	}
	return expectation{n, fmt.Sprintf("a reason that contains %q", want), func(o *outcome) (string, bool) {
		return o.describe(o.last), strings.Contains(o.last.Reason, want)
	}}
}

func (l *loader) ruleID(n *yamldoc.Node) string {
	id, ok := n.Text()
	if ok && !slices.Contains(l.ruleIDs, id) {
		n.Errorf("unknown rule %q%s", id, yamldoc.Suggest(id, l.ruleIDs))
	}
	return id
}

func (l *loader) ruleList(n *yamldoc.Node) []string {
	var ids []string
	for _, item := range n.Items() {
		ids = append(ids, l.ruleID(item))
	}
	return ids
}

func (l *loader) expectMatched(n *yamldoc.Node) expectation {
	ids := l.ruleList(n)
	if len(ids) == 0 {
		return expectation{n, "no rule to match", func(o *outcome) (string, bool) { return o.describeRules(), len(o.byRule) == 0 }}
	}
	return expectation{n, strings.Join(ids, " and ") + " to match", func(o *outcome) (string, bool) {
		return o.describeRules(), !slices.ContainsFunc(ids, func(id string) bool { return o.byRule[id].number == 0 })
	}}
}

func (l *loader) expectUnmatched(n *yamldoc.Node) expectation {
	ids := l.ruleList(n)
	if len(ids) == 0 {
		n.Errorf("unmatched names no rule; write matched: [] to say that none matches")
	}
	return expectation{n, strings.Join(ids, " and ") + " not to match", func(o *outcome) (string, bool) {
		return o.describeRules(), !slices.ContainsFunc(ids, func(id string) bool { return o.byRule[id].number > 0 })
	}}
}

// expectRetry reads none, a duration, or the two ends of a range.
func expectRetry(n *yamldoc.Node) expectation {
	var ends []time.Duration
	var names []string
	for _, item := range n.Items() {
		text, ok := item.Text()
		var end time.Duration
		if ok && !strings.EqualFold(text, "none") {
			end, _ = item.Duration(0, budgets.MaxWindow)
		}
		ends, names = append(ends, end), append(names, waitName(end))
	}
	if len(ends) == 0 || len(ends) > 2 {
		n.Errorf("retry_after is none, a duration, or [least, most]")
	}
	return expectation{n, "retry_after " + strings.Join(names, " to "), func(o *outcome) (string, bool) {
		wait := o.last.RetryAfter()
		return "retry_after " + waitName(wait), slices.Min(ends) <= wait && wait <= slices.Max(ends)
	}}
}

func waitName(wait time.Duration) string {
	if wait == 0 {
		return "none"
	}
	return wait.String()
}
