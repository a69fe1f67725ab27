package rules

import (
	"slices"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
)

// After is what must have happened before a rule applies. Its fields are read-only.
type After struct {
	Steps []*Step
	// Until holds the events that clear a key's progress.
	Until []*Step
	// Within is how long after the first step the rule applies.
	Within  time.Duration
	Ordered bool
	// By is the key of the event that the rule judges. Unlike a Per it keeps its written
	// order, since each part is joined to the part in the same place of each step's.
	By []*Expr
	// Spec describes the key table of the progress.
	Spec budgets.Spec
}

// Step is one kind of earlier event. Its fields are read-only.
type Step struct {
	Events []events.Type
	// Match is nil when every event of those types will do.
	Match *Expr
	By    []*Expr
}

// Reads reports whether the step's match or key reads a field.
func (s *Step) Reads(field string) bool {
	return s.Match.reads(field) || slices.ContainsFunc(s.By, func(x *Expr) bool { return x.reads(field) })
}

// Joined returns the different expressions that give one part of the key.
func (a *After) Joined(part int) []*Expr {
	joined := []*Expr{a.By[part]}
	for _, s := range slices.Concat(a.Steps, a.Until) {
		if !slices.ContainsFunc(joined, func(x *Expr) bool { return x.String() == s.By[part].String() }) {
			joined = append(joined, s.By[part])
		}
	}
	return joined
}

// Covers reports whether the rule's scope holds e's corp and profile.
func (r *Rule) Covers(e *events.SecurityEvent) bool { return r.inScope(e) }
