package engine

import (
	"slices"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// Explanation is how an event would be decided now, rule by rule.
type Explanation struct {
	// Event is normalised, as the rules see it.
	Event    *events.SecurityEvent `json:"event"`
	Decision events.Decision       `json:"decision"`
	Rules    []RuleExplanation     `json:"rules"`
}

// RuleExplanation is what one rule makes of an event.
type RuleExplanation struct {
	Rule string `json:"rule"`
	// Applies says that the rule is for the event's type, corp and profile.
	Applies bool `json:"applies"`
	// Match is nil for a rule that has none, or does not apply.
	Match  *rules.Part        `json:"match,omitzero"`
	Limits []LimitExplanation `json:"limits,omitempty"`
	// After and Until are set when the rule has steps, and judges or follows the event's type.
	After []StepExplanation `json:"after,omitempty"`
	Until []StepExplanation `json:"until,omitempty"`
	// Effect is block, ask, detect, shadow, waived or none.
	Effect string `json:"effect"`
	Reason string `json:"reason,omitempty"`
}

// LimitExplanation is one limit's counter before the event, and what the event
// would add.
type LimitExplanation struct {
	Counter
	// When is the limit's own condition, if it has one.
	When *rules.Part `json:"when,omitzero"`
	// Checked is false when the event does not come to the counter, which then
	// has no key or figures.
	Checked bool    `json:"checked"`
	Amount  float64 `json:"amount"`
	Tripped bool    `json:"tripped"`
}

// Explain decides an event against the live counters, and charges, locks, asks
// and records nothing. A model event is taken as a new call's.
func (e *Engine) Explain(ev *events.SecurityEvent) (Explanation, error) {
	if err := e.prepare(ev); err != nil {
		return Explanation{}, err
	}
	r := e.startRun(ev)
	defer r.release()
	if r.dry = true; ev.Type == events.ModelRequest {
		r.priceRequest()
	} else if ev.Type == events.ModelUsage {
		r.startPricing(ev.Model.OutputTokens)
	}
	r.gather()
	txn := r.lockCounters()
	r.checkAll()
	if r.decision.Verdict != events.Allow {
		r.adviseWait()
	}
	out := Explanation{Event: ev, Rules: make([]RuleExplanation, len(r.policy.rules))}
	checked := map[*limit]LimitExplanation{}
	for i, c := range r.checks {
		if claim, l := &r.claims[i], c.limit; claim.Err == nil {
			x := LimitExplanation{Counter: l.describeKey(r.guest(), claim.Values(), false), Checked: true, Amount: l.show(claim.Amount), Tripped: c.tripped}
			x.Current, x.Spent, x.Held, x.Max = l.show(claim.Use()), l.show(claim.Spent), l.show(claim.Held), l.show(claim.Capacity)
			if x.Overflow, x.Reset = claim.Overflowed(), timeOf(claim.ResetAt()); claim.Locked() {
				x.LockedUntil = timeOf(claim.LockedUntil())
			}
			checked[l] = x
		}
	}
	txn.Abandon()
	if len(r.findings) > 0 {
		r.describe()
	}
	applicable := r.policy.set.For(r.ev, nil)
	for i, rule := range r.policy.rules {
		out.Rules[i] = RuleExplanation{Rule: rule.ID, Effect: "none"}
		if slices.Contains(applicable, rule.Rule) {
			r.explainRule(&out.Rules[i], rule, checked)
		}
		r.explainAfter(&out.Rules[i], rule)
		r.explainEffect(&out.Rules[i], rule)
	}
	out.Decision = r.decision
	return out, nil
}

func (r *run) explainRule(x *RuleExplanation, rule *rule, checked map[*limit]LimitExplanation) {
	x.Applies, x.Match = true, rule.Match.Explain(r.ev)
	for _, l := range rule.limits {
		state, ok := checked[l]
		if !ok {
			state.Counter = l.describeKey(r.guest(), nil, false)
		}
		state.When = l.When.Explain(r.ev)
		x.Limits = append(x.Limits, state)
	}
}

func (r *run) explainEffect(x *RuleExplanation, rule *rule) {
	i := slices.IndexFunc(r.findings, func(f finding) bool { return f.rule == rule })
	switch {
	case i < 0:
		return
	case rule.Shadow:
		x.Effect = "shadow"
	case r.findings[i].waived:
		x.Effect = "waived"
	default:
		x.Effect = string(rule.Action)
	}
	x.Reason = r.reason(i)
}
