// Package rules turns YAML into a compiled, indexed [Set].
//
// It promises that every mistake that can be found without an event is found at
// load, all at once, each with its file, line and column. A Set is immutable
// and safe for concurrent use. It evaluates expressions and keeps no counters.
package rules

import (
	"slices"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/internal/expr"
)

// DefaultCooldown is how long repeats of a detection are folded together when
// the rule does not say.
const DefaultCooldown = 10 * time.Second

// Rule is one compiled rule. Its fields are read-only.
type Rule struct {
	// Index is the rule's place in [Set.Rules].
	Index       int
	ID          string
	Description string
	// Place is where the rule is written, as FILE:LINE.
	Place string
	// Revision is a short hash of all that the rule means, the lists it names
	// included. Comments, layout and the description do not change it.
	Revision string
	Events   []events.Type
	// Corps and Profiles scope the rule. Empty means all.
	Corps, Profiles []string
	// Match is nil when the rule applies to every event of its types.
	Match *Expr
	// After is nil when the rule waits for no earlier event.
	After *After
	// Per is the key of a rule without limits, and the default key of its limits.
	Per      []*Expr
	Limits   []*Limit
	Action   events.Action
	Severity events.Severity
	Shadow   bool
	Lock     time.Duration
	Cooldown time.Duration
	Tags     []string
	// MaxKeys, MaxTotalKeys and EvictOldest are as in [budgets.Spec], and are
	// already part of each limit's Spec.
	MaxKeys, MaxTotalKeys int
	EvictOldest           bool

	response *events.Response
}

// Limit is one compiled limit of a rule. Its fields are read-only.
type Limit struct {
	// Spec describes the limit's key table. Spec.Per holds the text of Per.
	Spec budgets.Spec
	Per  []*Expr
	// When is nil when the limit applies to every event that the rule matches.
	When *Expr
	// Charge and Enforce, when false for an event, have it only checked against the
	// limit or only charged to it. Nil is true.
	Charge, Enforce *Expr
	// Reset, when not nil and true for an event, has it clear the key's counter.
	Reset *Expr
	// Max is the most that is admitted in a window. Burst is the size of a GCRA
	// window's bucket, and nil for any other window.
	Max, Burst *Figure
	// Of is the quantity of a sum, the value of a distinct, or another formula
	// for tokens. It is nil for the rest, and for input plus output tokens.
	Of *Expr
	// Weight is nil when each distinct value weighs 1.
	Weight *Expr
	// Attempts charges the limit for refused events too.
	Attempts bool
	// Saturate keeps the use from going past the limit.
	Saturate bool
	// IdleRefill has each charge restart the refill of a bucket's next unit.
	IdleRefill bool
	// Report puts the counter's level in every decision.
	Report bool
	// LowerOutput, when not zero, lets the limit lower a request's output cap to
	// what still fits, but not below this many tokens for each choice.
	LowerOutput int64
	// WarnAt holds percentages of Max, rising.
	WarnAt []float64
}

func (x *Expr) reads(field string) bool {
	return x != nil && slices.ContainsFunc(x.program.Reads(), func(read expr.Read) bool { return read.Field == field })
}

// Reads reports whether the rule's match reads a field of the event that it judges, and
// whether any other part of it does.
func (r *Rule) Reads(field string) (inMatch, elsewhere bool) {
	reads := func(x *Expr) bool { return x.reads(field) }
	others := slices.Clone(r.Per)
	if r.After != nil {
		others = append(others, r.After.By...)
	}
	for _, l := range r.Limits {
		others = append(append(others, l.Per...), l.When, l.Charge, l.Enforce, l.Reset, l.Of, l.Weight, l.Max.formula)
		if l.Burst != nil {
			others = append(others, l.Burst.formula)
		}
	}
	return reads(r.Match), slices.ContainsFunc(others, reads)
}
