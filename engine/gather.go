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
	limit *limit
	// event is what the claim was worked out from, or nil for a hold.
	event   *events.SecurityEvent
	role    role
	tripped bool
	waived  bool // a person has set the rule aside
	// uncharged and unenforced are a limit's charge and enforce, where false.
	uncharged, unenforced bool
	save                  bool // the counter must be on disk before the reply
}

// enforced reports whether the limit can refuse this event.
func (c *check) enforced() bool {
	return c.limit != nil && !c.waived && !c.unenforced && !c.limit.rule.Shadow && c.limit.rule.Action != events.ActionDetect
}

// role is what an event wants with a counter.
type role uint8

const (
	charging  role = iota // to be checked against it, and charged if admitted
	probing               // only to see whether it is locked
	tripping              // to lock it
	resetting             // to clear it, if admitted
	settling              // to replace a hold with the real figure
	spending              // to charge it with usage that it has no hold for
)

// gather evaluates every applicable rule. It locks no counter for long: it notes the rules
// that match outright, and a claim for each limit that applies.
func (r *run) gather() {
	if r.policy.sequences != nil {
		r.gatherProgress()
	}
	r.applicable = r.policy.set.Candidates(r.ev, r.applicable)
	last, matches, err := (*rules.Expr)(nil), true, error(nil)
	for _, compiled := range r.applicable {
		rule := r.policy.rules[compiled.Index]
		// Neighbouring rules often share their match.
		if rule.Match != last {
			last = rule.Match
			matches, err = last.Bool(r.ev)
		}
		switch {
		case rule.sequence != nil && r.armed(rule) == nil:
			r.probeLocks(rule, matches)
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

// needsSize reports whether some rule would read the size of an unsized request.
func (r *run) needsSize() bool {
	r.applicable = r.policy.set.For(r.ev, r.applicable[:0])
	return r.stepsNeedSize() || slices.ContainsFunc(r.applicable, func(compiled *rules.Rule) bool {
		rule := r.policy.rules[compiled.Index]
		if rule.matchesSize || !rule.countsSize {
			return rule.matchesSize
		}
		matches, err := rule.Match.Bool(r.ev)
		return matches || err != nil || rule.lockOnly != nil
	})
}

// claim adds what ev asks of a limit, if the limit applies to it.
func (r *run) claim(l *limit, ev *events.SecurityEvent, as role) {
	if c := r.model.call; c != nil && c.State().Ended() && l.Spec.EndsWithVM() {
		// The call's counter went with its VM, and one of that name is another VM's.
		return
	}
	c, applies, err := l.checkFor(ev, as)
	if err != nil {
		r.failed(l.rule, err)
	}
	if err != nil || !applies {
		return
	}
	n := len(r.claims)
	r.claims = slices.Grow(r.claims, 1)[:n+1]
	claim := &r.claims[n]
	*claim = budgets.Claim{Table: l.table, Key: claim.Key}
	if same := r.earlier(ev, func(other *limit) bool { return slices.Equal(other.Per, l.Per) }); same != nil {
		claim.Key = append(claim.Key[:0], same.Key...)
	} else {
		claim.Key, err = r.key(claim.Key, l.Per, ev)
	}
	if err == nil && l != l.rule.lockOnly {
		err = r.measure(claim, &c, ev)
	}
	if err != nil {
		// An event that does not match, and has no key, is under no key's lock.
		if r.claims = r.claims[:n]; as != probing {
			r.failed(l.rule, err)
		}
		return
	}
	r.checks = append(r.checks, c)
}

// earlier is one of the last few claims that ev was charged to, if its limit is alike. What
// two limits share is then worked out once.
func (r *run) earlier(ev *events.SecurityEvent, alike func(*limit) bool) *budgets.Claim {
	const few = 8
	for i := len(r.checks) - 1; i >= max(len(r.checks)-few, 0); i-- {
		if c := &r.checks[i]; c.event == ev && !c.uncharged && alike(c.limit) {
			return &r.claims[i]
		}
	}
	return nil
}

// checkFor works out what an event does to the limit, if anything.
func (l *limit) checkFor(ev *events.SecurityEvent, as role) (c check, applies bool, err error) {
	holds := func(name string, condition *rules.Expr) bool {
		result, failure := condition.Bool(ev)
		if failure != nil && err == nil {
			err = fmt.Errorf("%s: %w", name, failure)
		}
		return result
	}
	if l.When != nil && !holds("when", l.When) {
		return c, false, err
	}
	c = check{limit: l, event: ev, role: as}
	if l.Reset != nil && holds("reset", l.Reset) {
		c.role, c.uncharged, c.unenforced = resetting, true, true
		return c, true, err
	}
	c.uncharged = as == probing || l.Charge != nil && !holds("charge", l.Charge)
	c.unenforced = l.Enforce != nil && !holds("enforce", l.Enforce)
	// Only what is charged can start a lock, so to the rest the lock is all there is.
	if c.uncharged && l.rule.Lock > 0 {
		c.role = probing
	}
	return c, true, err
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

func (r *run) measure(claim *budgets.Claim, c *check, ev *events.SecurityEvent) (err error) {
	l := c.limit
	if claim.Max, err = l.Max.Units(ev); err != nil {
		return fmt.Errorf("%s: %w", l.Spec.Measure, err)
	}
	if l.Burst != nil {
		if claim.Burst, err = l.Burst.Units(ev); err != nil {
			return fmt.Errorf("burst: %w", err)
		}
	}
	if c.uncharged {
		return nil
	}
	if l.Spec.Measure == budgets.Distinct {
		if claim.Value, err = r.distinctValue(l.Of, ev); err != nil {
			return fmt.Errorf("of: %w", err)
		}
	}
	if l.Spec.Measure.Held() {
		ev = &r.model.priced
	}
	claim.Amount, err = l.amount(ev)
	return err
}

func (r *run) distinctValue(of *rules.Expr, ev *events.SecurityEvent) (uint64, error) {
	if same := r.earlier(ev, func(l *limit) bool { return l.Of == of && l.Spec.Measure == budgets.Distinct }); same != nil {
		return same.Value, nil
	}
	value, err := of.Text(ev)
	r.scratch = append(r.scratch[:0], value...)
	return r.seed.Hash(r.scratch), err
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
