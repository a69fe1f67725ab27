package engine

import (
	"slices"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// StepExplanation is one step of a rule's after, or one of its until.
type StepExplanation struct {
	Events []events.Type `json:"events"`
	// Reached is the earlier event that was this step, under the key that the rule gives
	// the explained event. It is nil when there is none.
	Reached *events.Step `json:"reached,omitzero"`
	// Match is nil for a step that has none, or is for other types of event.
	Match *rules.Part `json:"match,omitzero"`
	// Matches says that the explained event matches the step.
	Matches bool `json:"matches"`
}

// explainAfter is also for a rule that does not judge the event, which may be its step.
func (r *run) explainAfter(x *RuleExplanation, rule *rule) {
	if !slices.Contains(r.policy.sequences[r.ev.Type], rule) || !rule.Covers(r.ev) {
		return
	}
	explain := func(steps []*rules.Step) (out []StepExplanation) {
		for _, step := range steps {
			s := StepExplanation{Events: step.Events}
			if slices.Contains(step.Events, r.ev.Type) {
				s.Match = step.Match.Explain(r.ev)
				s.Matches, _ = step.Match.Bool(r.ev) // Match has the error
			}
			out = append(out, s)
		}
		return out
	}
	x.After, x.Until = explain(rule.After.Steps), explain(rule.After.Until)

	by := rule.After.By
	if !slices.Contains(rule.Events, r.ev.Type) {
		steps := slices.Concat(rule.After.Steps, rule.After.Until)
		by = steps[slices.IndexFunc(steps, func(s *rules.Step) bool { return slices.Contains(s.Events, r.ev.Type) })].By
	}
	// An event without a key has no progress. Where that matters, the rule's reason says so.
	if key, err := r.joinKey(rule, by, r.ev); err == nil {
		_ = r.readProgress(rule, key, func(claim *budgets.Claim) {
			for i, step := range rule.sequence.reached(claim) {
				if !step.Time.IsZero() {
					x.After[i].Reached = &step
				}
			}
		})
	}
}
