package engine

import (
	"slices"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// usage records a model.usage, which is always allowed.
func (r *run) usage() {
	shard := r.calls.Lock(r.vm())
	defer shard.Unlock()
	c := shard.Find(r.vm(), r.ev.Model.Call, r.now)
	switch c.Usage(r.ev.Model) {
	case calls.Another:
		c = nil
	case calls.Repeat:
		// A repeat changes nothing, but its sender is owed the same assurance
		// that the call is on disk.
		r.decision.Verdict = events.Allow
		r.saveCall(c)
		r.commit, r.unrecorded = r.append(r.entry), flagUnrecorded
		return
	}
	r.model.shard, r.model.call, r.model.status = shard, c, ledger.Settled
	r.startPricing(r.ev.Model.OutputTokens)
	if c != nil {
		r.dropForgottenHolds(c)
		r.claimHolds(c, r.realAmount)
	}
	r.claimUnheld(c)
	r.judge()
}

// dropForgottenHolds drops the estimates that their counters no longer have, as a
// restart may have done already. Only a reload since can make that matter.
func (r *run) dropForgottenHolds(c *calls.Call) {
	if c.State() == calls.Open || c.Generation >= r.policy.generation {
		return
	}
	c.Holds = slices.DeleteFunc(c.Holds, func(h *budgets.Hold) bool {
		claims := []budgets.Claim{h.Claim()}
		txn := r.store.Begin(r.guest(), claims, r.now)
		defer txn.Abandon()
		return claims[0].Forgotten()
	})
}

// claimHolds adds a claim to settle each of a call's holds.
func (r *run) claimHolds(c *calls.Call, amount func(*limit, *budgets.Hold) int64) {
	for _, hold := range c.Holds {
		l, claim := r.policy.byTable[hold.Table()], hold.Claim()
		claim.Amount = amount(l, hold)
		r.claims, r.checks = append(r.claims, claim), append(r.checks, check{limit: l, role: settling})
	}
}

// realAmount is what the usage comes to under a hold's limit.
func (r *run) realAmount(l *limit, hold *budgets.Hold) int64 {
	if l == nil {
		// The limit is retired but may come back, so it still gets the plain figure.
		if hold.Table().Measure() == budgets.Cost {
			return int64(*r.model.body.Cost)
		}
		return r.model.body.InputTokens + r.model.body.OutputTokens
	}
	amount, err := l.amount(&r.model.priced)
	if err != nil {
		r.failed(l.rule, err)
		return hold.Amount()
	}
	return amount
}

// claimUnheld claims the limits that would have held the call, had it had a request,
// had they been in force for it, or had it been expected to use anything.
func (r *run) claimUnheld(c *calls.Call) {
	if c != nil && c.Generation >= r.policy.generation && len(c.Unheld) == 0 {
		return
	}
	missed := func(l *limit) bool {
		return c == nil || c.Generation < l.since && !slices.ContainsFunc(c.Holds, func(h *budgets.Hold) bool { return h.Table() == l.table })
	}
	request := r.model.priced
	request.Type = events.ModelRequest
	r.applicable = r.policy.set.For(&request, r.applicable[:0])
	for _, compiled := range r.applicable {
		for _, l := range r.policy.rules[compiled.Index].limits {
			if measure := l.Spec.Measure; measure != budgets.Tokens && measure != budgets.Cost {
				continue
			}
			due := c != nil && c.Generation >= l.since && slices.Contains(c.Unheld, l.table.ID())
			if !due && missed(l) {
				// Spend is counted when there is no telling whether the rule applies.
				matches, err := compiled.Match.Bool(&request)
				due = (matches || err != nil) && r.mayApply(l.rule, &request)
			}
			if due {
				r.claim(l, &request, spending)
			}
		}
	}
}

// expireHolds turns every hold that is overdue into estimated spend. Events call
// it first, so that a verdict never depends on a timer.
func (e *Engine) expireHolds(now int64) { e.calls.Overdue(now, e.expire) }

// expire settles a call at its worst case. The caller holds its shard.
func (e *Engine) expire(shard *calls.Shard, c *calls.Call, now int64) {
	e.stats.holdsExpired.Add(1)
	e.settleAs(shard, c, c.Row, ledger.Expired, now, func(_ *limit, hold *budgets.Hold) int64 { return hold.Amount() })
}

// forgetCalls drops the finished calls that are too old to be repeated.
func (e *Engine) forgetCalls(now int64) {
	for shard := range e.calls.Shards() {
		if deletions := shard.ForgetOld(now); len(deletions) > 0 {
			e.append(ledger.Entry{State: deletions})
		}
	}
}

// withdraw takes back a hold whose request was refused after all. The call is
// forgotten, so that trying it again is decided afresh.
func (e *Engine) withdraw(c *calls.Call) {
	shard := e.calls.Lock(c.VM())
	defer shard.Unlock()
	if shard.Find(c.VM(), c.Row.Call, 0) != c || c.Row.Status == ledger.Settled {
		return
	}
	nothing := c.Row
	nothing.InputTokens, nothing.OutputTokens, nothing.CacheReadTokens, nothing.CacheWriteTokens, nothing.Cost = 0, 0, 0, 0, 0
	e.settleAs(shard, c, nothing, ledger.Settled, e.clock().UnixNano(), func(*limit, *budgets.Hold) int64 { return 0 })
	shard.Forget(c)
	e.append(ledger.Entry{Calls: []ledger.Call{c.Row}, State: []ledger.State{c.Deletion()}})
}

// settleAs settles a call with the figures of row, as if they had been reported.
func (e *Engine) settleAs(shard *calls.Shard, c *calls.Call, row ledger.Call, status ledger.CallStatus, now int64, amount func(*limit, *budgets.Hold) int64) {
	at := time.Unix(0, now).UTC()
	r := e.startRun(&events.SecurityEvent{
		Type: events.ModelUsage, ID: events.NewID(at), Time: at,
		Corp: row.Corp, Profile: row.Profile, VM: row.VM, User: row.User, Credential: row.Credential, Labels: c.Labels, ClientIP: c.ClientIP,
		Model: &events.Model{
			Call: row.Call, Provider: row.Provider, Name: row.Name, InputTokens: row.InputTokens, OutputTokens: row.OutputTokens,
			CacheReadTokens: row.CacheReadTokens, CacheWriteTokens: row.CacheWriteTokens, Cost: &row.Cost, Estimated: status == ledger.Expired,
		},
	})
	defer r.release()
	r.model.shard, r.model.call, r.model.status = shard, c, status
	r.startPricing(row.OutputTokens)
	r.model.unknownModel = row.UnknownModel
	r.claimHolds(c, amount)
	if status == ledger.Expired {
		r.claimUnheld(c)
	}
	r.judgeClaims()
}

// endVM records a vm.end. The VM's calls will not finish, so their holds become
// estimated spend now, and then its lifetime counters and its progress go.
func (r *run) endVM() {
	shard := r.calls.Lock(r.vm())
	defer shard.Unlock()
	r.judge()
	r.endAsks()
	r.endJoinedProgress()

	for c := shard.OldestOpen(r.vm()); c != nil; c = shard.OldestOpen(r.vm()) {
		r.expire(shard, c, r.now)
	}
	ended := shard.End(r.vm())
	r.store.EndVM(r.guest(), func(records []budgets.Record) {
		state := stateOf(records)
		for _, c := range ended {
			c.Holds = slices.DeleteFunc(c.Holds, (*budgets.Hold).EndsWithVM)
			state = append(state, c.Record())
		}
		r.commit = r.append(ledger.Entry{State: state})
	})
}
