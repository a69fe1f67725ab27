package engine

import (
	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
)

// check notes a finding if the claim does not fit or its key is locked.
func (r *run) check(i int) {
	claim, c := &r.claims[i], &r.checks[i]
	if c.role == settling || c.role == spending || c.unenforced {
		return
	}
	rule := c.limit.rule
	if claim.Err != nil && c.role == probing {
		// A key that has no counter has no lock.
		return
	}
	if claim.Err != nil {
		r.failed(rule, claim.Err).waived = c.waived
		return
	}
	over := c.role == tripping || c.role == charging && !claim.Fits() && !c.addsNothing(claim)
	locked := rule.Lock > 0 && claim.Locked()
	if !over && !locked {
		return
	}
	c.tripped = true
	f := r.found(c.limit, claim)
	f.claim, f.key, f.waived = i, claim.Key, c.waived
	if r.canWait() && !locked && f.strictness() > 0 && f.onlyHeld() {
		// The call may yet be admitted, so this is no crossing and starts no lock.
		return
	}
	f.first = !r.dry && claim.Trip()
	switch {
	case c.waived || rule.Lock == 0:
	case locked:
		f.lockedUntil = claim.LockedUntil()
	default:
		f.first, f.newLock, f.lockedUntil = true, true, r.now+int64(rule.Lock)
		if !r.dry {
			claim.Lock(int64(rule.Lock))
			rule.counts.locks.Add(1)
			c.save, r.durable = true, true
		}
	}
}

// addsNothing is true of a known distinct value, which passes even when the counter
// is over its limit. Where attempts count, being known does not mean admitted.
func (c *check) addsNothing(claim *budgets.Claim) bool {
	return c.limit.Spec.Measure == budgets.Distinct && claim.Amount == 0 && !c.uncharged && !c.limit.Attempts
}

// refusable is false for the events that report what has already happened.
func (r *run) refusable() bool { return r.ev.Type != events.ModelUsage && r.ev.Type != events.VMEnd }

func (r *run) strictest() events.Verdict {
	verdict := events.Allow
	if !r.refusable() {
		return verdict
	}
	for i := range r.findings {
		switch f := &r.findings[i]; {
		case f.strictness() == 0:
		case f.rule.Action == events.ActionBlock:
			return events.Block
		default:
			verdict = events.Ask
		}
	}
	return verdict
}
