package engine

import (
	"cmp"
	"slices"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// finding is a match before it is put into words, which can wait until the
// counters are let go.
type finding struct {
	rule  *rule
	limit *limit // nil for a rule without limits, or one that failed
	claim int    // the index of the claim that tripped, or -1
	err   error

	values                       []string // of the key; nil for a shared overflow counter
	key                          budgets.Key
	waived                       bool // a person has set the rule aside
	overflow                     bool
	used, held, amount, capacity int64 // used includes held
	warnAt                       float64
	first, newLock               bool
	lockedUntil                  int64
	// clearsAt is when the same event would no longer match.
	clearsAt int64

	reason string
}

// failed notes a rule that cannot be evaluated. Its action applies.
func (r *run) failed(rule *rule, err error) *finding {
	i := slices.IndexFunc(r.findings, func(f finding) bool { return f.rule == rule && f.err != nil })
	if i < 0 {
		i, r.findings = len(r.findings), append(r.findings, finding{rule: rule, claim: -1, err: err, clearsAt: budgets.Never})
	}
	return &r.findings[i]
}

// matched notes a rule without limits.
func (r *run) matched(rule *rule) {
	key, err := r.key(make(budgets.Key, 0, 64), rule.Per, r.ev)
	if err != nil {
		r.failed(rule, err)
		return
	}
	r.findings = append(r.findings, finding{rule: rule, claim: -1, key: key, values: key.Values(), clearsAt: budgets.Never})
}

// found notes a limit with its figures from before the event.
func (r *run) found(l *limit, claim *budgets.Claim) *finding {
	r.findings = append(r.findings, finding{
		rule: l.rule, limit: l, claim: -1, values: claim.Values(), overflow: claim.Overflowed(),
		used: claim.Capacity - claim.Room(), held: claim.Held, amount: claim.Amount, capacity: claim.Capacity,
	})
	return &r.findings[len(r.findings)-1]
}

// action is what the finding does: a warning only records.
func (f *finding) action() events.Action {
	if f.warnAt > 0 {
		return events.ActionDetect
	}
	return f.rule.Action
}

// strictness ranks findings by their effect on the verdict.
func (f *finding) strictness() int {
	switch {
	case f.rule.Shadow || f.waived || f.action() == events.ActionDetect:
		return 0
	case f.action() == events.ActionAsk:
		return 1
	default:
		return 2
	}
}

// describe fills in the decision's matches, led by the one that decides: the
// strictest, and of those the one that lasts longest.
func (r *run) describe() {
	slices.SortStableFunc(r.findings, func(a, b finding) int {
		return cmp.Or(b.strictness()-a.strictness(), cmp.Compare(b.clearsAt, a.clearsAt), cmp.Compare(a.rule.ID, b.rule.ID))
	})
	r.decision.Matches = slices.Grow(r.decision.Matches[:0], len(r.findings))[:len(r.findings)]
	for i := range r.findings {
		f := &r.findings[i]
		f.fill(&r.decision.Matches[i])
		if s := r.armed(f.rule); s != nil {
			r.decision.Matches[i].After = s.steps
		}
	}
	if r.decision.Verdict != events.Allow {
		r.decision.Reason = r.reason(0)
		r.decision.Response = r.findings[0].rule.Respond(&r.decision, &r.decision.Matches[0])
	}
}

func (f *finding) per() []*rules.Expr {
	if f.limit != nil {
		return f.limit.Per
	}
	return f.rule.Per
}

// fill overwrites m, and uses its key and figures again if it has any.
func (f *finding) fill(m *events.Match) {
	key, figures := m.Key, m.Figures
	*m = events.Match{
		Rule: f.rule.ID, Action: f.action(), Severity: f.rule.Severity,
		First: f.first, Locked: f.lockedUntil > 0, Shadow: f.rule.Shadow, Waived: f.waived,
	}
	if f.err != nil {
		m.Error = f.err.Error()
	}
	if len(f.values) > 0 {
		if clear(key); key == nil {
			key = make(map[string]string, len(f.values))
		}
		m.Key = key
		for i, expr := range f.per() {
			m.Key[expr.String()] = f.values[i]
		}
	}
	if l := f.limit; l != nil && l != f.rule.lockOnly {
		if figures == nil {
			figures = new(events.Figures)
		}
		m.Figures, *figures = figures, events.Figures{
			Limit: l.Spec.Name, Measure: string(l.Spec.Measure), Window: l.window, WarnAt: f.warnAt, Overflow: f.overflow,
			Current: l.show(f.used), Held: l.show(f.held), Amount: l.show(f.amount), Max: l.show(f.capacity),
		}
	}
}

// show turns counter units into the measure's own.
func (l *limit) show(units int64) float64 { return float64(units) / float64(l.Spec.Measure.Scale()) }
