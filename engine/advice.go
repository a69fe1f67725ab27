package engine

import (
	"slices"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// adviseWait works out when a refused event would be admitted. It runs after
// the charging, because an attempt that was counted lengthens the wait.
func (r *run) adviseWait() {
	at, inFlight := r.now, true
	for i := range r.findings {
		f := &r.findings[i]
		if f.strictness() == 0 {
			continue
		}
		if f.claim >= 0 {
			f.clearsAt = max(r.fitsAt(f.claim), f.lockedUntil)
		}
		if s := r.armed(f.rule); s != nil {
			f.clearsAt = max(min(f.clearsAt, s.lapses), f.lockedUntil)
		}
		// An ask that always applies does not make a block's wait pointless.
		if f.clearsAt != budgets.Never || string(f.action()) == string(r.decision.Verdict) {
			at = max(at, f.clearsAt)
			inFlight = inFlight && f.onlyHeld()
		}
	}
	for i, c := range r.checks {
		if c.limit.Attempts && !c.tripped && c.enforced() && r.claims[i].Err == nil {
			at = max(at, r.claims[i].FitsAt())
		}
	}
	r.decision.InFlight = inFlight
	if at != budgets.Never {
		r.decision.RetryAfterMS = max(millisUp(at-r.now), 1)
	}
}

// onlyHeld is true of a limit that would have room but for the holds of calls in flight.
func (f *finding) onlyHeld() bool {
	return f.held > 0 && f.lockedUntil == 0 && f.amount <= f.capacity-f.used+f.held
}

func (r *run) canWait() bool { return r.model.status == ledger.Held && r.ev.Model.CanWait }

func (r *run) onlyHoldsRefuse() bool {
	return !slices.ContainsFunc(r.findings, func(f finding) bool { return f.strictness() > 0 && !f.onlyHeld() })
}

// putOff tells a call that can wait to try again. It charges and records nothing, and
// asks nobody.
func (r *run) putOff(txn *budgets.Txn) {
	r.model.waits, r.decision.Verdict = true, events.Block
	r.keepApproval()
	r.adviseWait()
	r.reportQuota()
	txn.End()
	r.describe()
}

func (r *run) fitsAt(i int) int64 {
	switch r.checks[i].role {
	case tripping:
		return budgets.Never
	case probing:
		return r.now
	default:
		return r.claims[i].FitsAt()
	}
}

// reportQuota describes the enforced limit that refused for longest, or else
// the one with room for the fewest further events like this one.
func (r *run) reportQuota() {
	tightest, fewest := -1, 0.0
	for i, c := range r.checks {
		claim := &r.claims[i]
		if !c.enforced() || c.limit == c.limit.rule.lockOnly || claim.Err != nil || c.uncharged && !c.tripped {
			continue
		}
		size := float64(claim.Amount)
		if size == 0 {
			size = 1 / c.limit.show(1)
		}
		left := float64(claim.Remaining()) / size
		if c.tripped {
			left = -1 - float64(r.clearsAt(i)-r.now)
		}
		if tightest < 0 || left < fewest || left == fewest && c.limit.rule.ID < r.checks[tightest].limit.rule.ID {
			tightest, fewest = i, left
		}
	}
	if tightest < 0 {
		return
	}
	claim, l := &r.claims[tightest], r.checks[tightest].limit
	r.decision.Quota = events.Quota{Rule: l.rule.ID, Limit: l.show(claim.Capacity), Reset: timeOf(claim.ResetAt())}
	if l.rule.Lock == 0 || !claim.Locked() {
		r.decision.Quota.Remaining = l.show(claim.Remaining())
	}
}

func (r *run) clearsAt(claim int) int64 {
	for i := range r.findings {
		if f := &r.findings[i]; f.claim == claim {
			return max(f.clearsAt, r.now)
		}
	}
	return r.now
}

func (r *run) reportLevels() {
	for i, c := range r.checks {
		if claim := &r.claims[i]; c.limit != nil && c.limit.Report && claim.Err == nil {
			r.decision.Levels = append(r.decision.Levels, events.Level{Rule: c.limit.rule.ID, Limit: c.limit.Spec.Name, Current: c.limit.show(claim.Use())})
		}
	}
}
