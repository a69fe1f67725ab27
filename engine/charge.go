package engine

import (
	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// chargeAll carries out the verdict on the counters, and says what they then stand at.
func (r *run) chargeAll() {
	verdict := r.decision.Verdict
	// An admitted event is charged to all its limits, and a refused one to none. Bytes that
	// have come in have come, whatever the verdict.
	charged := verdict == events.Allow || r.ev.Net != nil && r.ev.Net.Sent == 0
	for i := range r.claims {
		r.charge(i, charged)
	}
	if verdict == events.Allow {
		r.recordCall()
	} else {
		r.adviseWait()
	}
	r.reportQuota()
	r.reportLevels()
}

func (r *run) charge(i int, admitted bool) {
	claim, c := &r.claims[i], &r.checks[i]
	if c.role == resetting && admitted && claim.Err == nil && !claim.Overflowed() {
		// An ended lock must not come back after a crash.
		c.save = claim.Locked()
		r.durable = r.durable || c.save
		claim.Reset()
	}
	if claim.Err != nil || c.role == tripping || c.role == probing || c.uncharged {
		return
	}
	// A shadow rule keeps its counters as if it had refused.
	if c.role == charging && admitted && c.limit.rule.Shadow && r.refusable() {
		admitted = !r.wouldRefuse(c.limit.rule)
	}
	switch {
	case !admitted && !c.limit.Attempts:
		return
	case c.role == settling:
		claim.Settle(claim.Amount)
		c.save = true
	case c.role == spending && r.model.status == ledger.Expired:
		r.model.holds = append(r.model.holds, claim.Estimate(r.model.call.Admitted()))
		c.save = true
	case c.role == spending && r.model.call != nil:
		claim.ChargeAsOf(r.model.call.Admitted())
		c.save = true
	case r.ev.Type == events.ModelRequest && c.limit.Spec.Measure.Held():
		r.model.holds = append(r.model.holds, claim.Hold(r.now+calls.HoldLifetime))
		c.save = true
	default:
		if c.limit.Saturate {
			claim.Amount = min(claim.Amount, max(claim.Room(), 0))
		}
		if claim.Charge(); c.limit.IdleRefill {
			claim.RestartRefill()
		}
		c.save = c.save || r.ev.Type == events.ModelUsage && c.limit.Spec.Measure.Held()
	}
	if c.role == charging && admitted && !c.tripped {
		claim.Pass()
	}
	r.warn(c.limit, claim)
	r.notePeak(c.limit, claim)
}

func (r *run) wouldRefuse(rule *rule) bool {
	for i := range r.findings {
		if f := &r.findings[i]; f.rule == rule && f.warnAt == 0 && rule.Action != events.ActionDetect {
			return true
		}
	}
	return false
}

// warn notes a finding for each warn_at mark that settled use has just crossed.
func (r *run) warn(l *limit, claim *budgets.Claim) {
	if l == nil || len(l.WarnAt) == 0 {
		return
	}
	level := claim.Level()
	for _, percent := range l.WarnAt {
		if mark := float64(claim.Capacity) * percent / 100; float64(claim.Spent) < mark && float64(level) >= mark {
			f := r.found(l, claim)
			f.warnAt, f.first = percent, true
			f.used, f.held, f.amount = claim.Spent, 0, level-claim.Spent
		}
	}
}
