package rules

import (
	"fmt"
	"slices"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/yamldoc"
)

var stepKeys = []string{"event", "match", "by"}

// after returns nil when the rule has no after, or a wrong one.
func (c *compiler) after(r *Rule, f fields, complete bool) *After {
	if f["after"] == nil {
		for _, key := range []string{"within", "ordered", "until", "by"} {
			if complete {
				f[key].Errorf("%s goes with after, and the rule has none", key)
			}
		}
		return nil
	}
	before := len(c.problems)
	a := &After{Ordered: f["ordered"] == nil || f["ordered"].Bool(), By: c.joinKey(f["by"], r.Events)}
	if a.Within, _ = f["within"].Duration(budgets.MinWindow, budgets.MaxWindow); complete && f["within"] == nil {
		f["after"].Errorf("after needs within: how long the rule applies from the first step, such as within: 10m")
	}
	a.Steps, a.Until = c.steps("after", f, len(a.By)), c.steps("until", f, len(a.By))
	if len(a.Steps) > budgets.MaxSteps {
		f["after"].Errorf("after has %d steps, and the most is %d", len(a.Steps), budgets.MaxSteps)
	}
	if len(c.problems) > before || slices.Contains(a.By, nil) {
		return nil
	}
	a.Spec = a.spec(r)
	if a.Spec.EndsWithVM() {
		for i, s := range a.Steps {
			if slices.Equal(s.Events, []events.Type{events.VMEnd}) {
				c.warn(f["after"].Items()[i], "vm.end clears its VM's progress, so this step is never reached; join on something other than vm")
			}
		}
	}
	return a
}

func (c *compiler) steps(key string, rule fields, parts int) []*Step {
	items := rule[key].Items()
	if rule[key] != nil && len(items) == 0 {
		rule[key].Errorf("%s is empty; name at least one event, or leave it out", key)
	}
	var steps []*Step
	for _, n := range items {
		f, complete := n.Fields("a step", stepKeys...)
		if complete && f["event"] == nil {
			n.Errorf("the step needs event: a type such as mcp.request")
		}
		s := &Step{Events: eventTypes(f["event"])}
		s.Match = c.expr(f["match"], condition, s.Events)
		if neverTrue(s.Match, s.Events) {
			c.warn(f["match"], "this match is never true, so no event is this step")
		}
		if f["by"] == nil {
			s.By = c.joinKey(rule["by"], s.Events)
		} else if s.By = c.joinKey(f["by"], s.Events); len(s.By) != parts {
			f["by"].Errorf("this by has a length of %d and the rule's of %d; they are joined part by part, so give them the same", len(s.By), parts)
		}
		steps = append(steps, s)
	}
	return steps
}

// joinKey compiles a by. A part that is wrong is nil.
func (c *compiler) joinKey(n *yamldoc.Node, types []events.Type) []*Expr {
	if n == nil {
		return c.perVM
	}
	parts := []*Expr{}
	for _, item := range n.Items() {
		parts = append(parts, c.expr(item, anyValue, types))
	}
	return parts
}

// spec names the table so that a reload keeps the progress for as long as it has the
// same shape: the same key, number of steps and kind of order.
func (a *After) spec(r *Rule) budgets.Spec {
	spec := budgets.Spec{
		Rule: r.ID, Name: fmt.Sprintf("(after %d)", len(a.Steps)), Measure: budgets.Steps, Per: []string{},
		Window:  budgets.Window{Kind: budgets.Sliding, Nanos: int64(a.Within)},
		MaxKeys: r.MaxKeys, MaxTotalKeys: r.MaxTotalKeys, EvictOldest: r.EvictOldest,
	}
	if !a.Ordered {
		spec.Name = fmt.Sprintf("(after %d, any order)", len(a.Steps))
	}
	for i, part := range a.By {
		name := part.String()
		// A table takes a part named vm to mean that no other VM's event has the key.
		if name == "vm" && len(a.Joined(i)) > 1 {
			name = "vm (joined)"
		}
		spec.Per = append(spec.Per, name)
	}
	return spec
}
