package engine

import (
	"fmt"
	"slices"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// check is the engine's side of one [budgets.Claim].
type check struct {
	// limit is nil for a hold whose limit a reload has taken away.
	limit   *limit
	role    role
	tripped bool
	waived  bool // a person has set the rule aside
	save    bool // the counter must be on disk before the reply
}

// enforced reports whether the limit can refuse this event.
func (c *check) enforced() bool {
	return c.limit != nil && !c.waived && !c.limit.rule.Shadow && c.limit.rule.Action != events.ActionDetect
}

// role is what an event wants with a counter.
type role uint8

const (
	charging role = iota // to be checked against it, and charged if admitted
	probing              // only to see whether it is locked
	tripping             // to lock it
	settling             // to replace a hold with the real figure
	spending             // to charge it with usage that had no request
)

// gather evaluates every applicable rule. It takes no lock: it notes the rules
// that match outright, and a claim for each limit that applies.
func (r *run) gather() {
	r.applicable = r.policy.set.For(r.ev, r.applicable[:0])
	for _, compiled := range r.applicable {
		rule := r.policy.rules[compiled.Index]
		matches, err := rule.Match.Bool(r.ev)
		switch {
		case err != nil:
			r.failed(rule, fmt.Errorf("match: %w", err))
		case rule.lockOnly != nil && matches:
			r.claim(rule.lockOnly, r.ev, tripping)
		case rule.lockOnly != nil:
			r.claim(rule.lockOnly, r.ev, probing)
		case !matches:
		case len(rule.limits) == 0:
			r.matched(rule)
		default:
			for _, l := range rule.limits {
				// Usage reaches these limits through its call's holds.
				if r.ev.Type != events.ModelUsage || !rule.settles || !l.Spec.Measure.Held() {
					r.claim(l, r.ev, charging)
				}
			}
		}
	}
}

// claim adds what ev asks of a limit, if the limit applies to it.
func (r *run) claim(l *limit, ev *events.SecurityEvent, as role) {
	applies, err := l.When.Bool(ev)
	if err != nil {
		r.failed(l.rule, fmt.Errorf("when: %w", err))
		return
	}
	if !applies {
		return
	}
	n := len(r.claims)
	r.claims = slices.Grow(r.claims, 1)[:n+1]
	claim := &r.claims[n]
	*claim = budgets.Claim{Table: l.table, Key: claim.Key}
	if claim.Key, err = r.key(claim.Key, l.Per, ev); err == nil && l != l.rule.lockOnly {
		err = r.measure(claim, l, ev)
	}
	if err != nil {
		r.claims = r.claims[:n]
		r.failed(l.rule, err)
		return
	}
	r.checks = append(r.checks, check{limit: l, role: as})
}

func (r *run) key(buf budgets.Key, per []*rules.Expr, ev *events.SecurityEvent) (budgets.Key, error) {
	key := buf.Start(ev.Corp)
	for _, expr := range per {
		value, err := expr.Text(ev)
		if err != nil {
			return key, fmt.Errorf("per: %w", err)
		}
		shown := value
		if expr.Sensitive() {
			shown = events.Redact(expr.String(), value)
		}
		key = key.Add(&r.seed, value, shown)
	}
	return key, nil
}

func (r *run) measure(claim *budgets.Claim, l *limit, ev *events.SecurityEvent) (err error) {
	if claim.Max, err = l.Max.Units(ev); err != nil {
		return fmt.Errorf("%s: %w", l.Spec.Measure, err)
	}
	if l.Burst != nil {
		if claim.Burst, err = l.Burst.Units(ev); err != nil {
			return fmt.Errorf("burst: %w", err)
		}
	}
	if l.Spec.Measure == budgets.Distinct {
		value, err := l.Of.Text(ev)
		if err != nil {
			return fmt.Errorf("of: %w", err)
		}
		r.scratch = append(r.scratch[:0], value...)
		claim.Value = r.seed.Hash(r.scratch)
	}
	if l.Spec.Measure.Held() {
		ev = &r.model.priced
	}
	claim.Amount, err = l.amount(ev)
	return err
}

// amount is what an event adds to the limit. A model event must be priced.
func (l *limit) amount(ev *events.SecurityEvent) (amount int64, err error) {
	measure := l.Spec.Measure
	switch {
	case measure == budgets.Cost:
		return int64(*ev.Model.Cost), nil
	case measure == budgets.Tokens && l.Of == nil:
		return ev.Model.InputTokens + ev.Model.OutputTokens, nil
	case measure == budgets.Tokens, measure == budgets.Sum:
		if amount, err = l.Of.Units(ev, measure.Scale()); err != nil {
			return 0, fmt.Errorf("of: %w", err)
		}
	case l.Weight != nil:
		if amount, err = l.Weight.Units(ev, measure.Scale()); err != nil {
			return 0, fmt.Errorf("weight: %w", err)
		}
	default:
		amount = measure.Scale()
	}
	return amount, nil
}
