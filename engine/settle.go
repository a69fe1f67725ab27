package engine

import (
	"slices"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// usage records a model.usage, which is always allowed.
func (r *run) usage() {
	shard := r.lockCall()
	defer shard.Unlock()
	c := r.model.call
	if c != nil && c.ended && c.row.Status == ledger.Settled && !c.reports(r.ev.Model) {
		// A new VM of the same name has used the id again.
		shard.remove(c)
		c, r.model.call = nil, nil
	}
	if c != nil && c.row.Status == ledger.Settled {
		// A repeat changes nothing, but its sender is owed the same assurance
		// that the call is on disk.
		r.decision.Verdict = events.Allow
		r.saveCall(c)
		r.commit, r.unrecorded = r.append(r.entry), flagUnrecorded
		return
	}
	r.model.status = ledger.Settled
	r.startPricing(r.ev.Model.OutputTokens)
	if c != nil {
		r.claimHolds(c, r.realAmount)
	}
	if c == nil || c.generation < r.policy.generation {
		r.claimUnheld(c)
	}
	r.gather()
	r.judge()
}

// reports is true of usage with the figures that the call was settled at.
func (c *call) reports(m *events.Model) bool {
	return m.InputTokens == c.row.InputTokens && m.OutputTokens == c.row.OutputTokens && (m.Cost == nil || *m.Cost == c.row.Cost)
}

// claimHolds adds a claim to settle each of a call's holds.
func (r *run) claimHolds(c *call, amount func(*limit, *budgets.Hold) int64) {
	for _, hold := range c.holds {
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

// claimUnheld charges usage to the limits that would have held it, had there been a
// request or had they been in force for it.
func (r *run) claimUnheld(c *call) {
	missed := func(l *limit) bool {
		return c == nil || c.generation < l.since && !slices.ContainsFunc(c.holds, func(h *budgets.Hold) bool { return h.Table() == l.table })
	}
	request := r.model.priced
	request.Type = events.ModelRequest
	r.applicable = r.policy.set.Candidates(&request, r.applicable)
	for _, compiled := range r.applicable {
		// Spend is counted when there is no telling whether the rule applies.
		if matches, err := compiled.Match.Bool(&request); !matches && err == nil {
			continue
		}
		for _, l := range r.policy.rules[compiled.Index].limits {
			if measure := l.Spec.Measure; missed(l) && (measure == budgets.Tokens || measure == budgets.Cost) {
				r.claim(l, &request, spending)
			}
		}
	}
}

// expireHolds turns every hold that is overdue into estimated spend. Events call
// it first, so that a verdict never depends on a timer.
func (e *Engine) expireHolds(now int64) {
	if now < e.calls.nextExpiry.Load() || !e.calls.expiring.TryLock() {
		return
	}
	defer e.calls.expiring.Unlock()
	e.calls.nextExpiry.Store(budgets.Never)
	for i := range e.calls.shards {
		shard := &e.calls.shards[i]
		shard.Lock()
		c := oldest(&shard.open)
		for ; c != nil && c.until <= now; c = oldest(&shard.open) {
			e.expire(shard, c, now)
		}
		if c != nil {
			e.calls.expiresBy(c.until)
		}
		shard.Unlock()
	}
}

// expire settles a call at its worst case. The caller holds its shard.
func (e *Engine) expire(shard *callShard, c *call, now int64) {
	e.stats.holdsExpired.Add(1)
	e.settleAs(shard, c, c.row, ledger.Expired, now, func(_ *limit, hold *budgets.Hold) int64 { return hold.Amount() })
}

// withdraw takes back a hold whose request was refused after all. The call is
// forgotten, so that trying it again is decided afresh.
func (e *Engine) withdraw(shard *callShard, c *call) {
	shard.Lock()
	defer shard.Unlock()
	if shard.find(c.vm(), c.row.Call) != c || c.row.Status == ledger.Settled {
		return
	}
	nothing := c.row
	nothing.InputTokens, nothing.OutputTokens, nothing.CacheReadTokens, nothing.CacheWriteTokens, nothing.Cost = 0, 0, 0, 0, 0
	e.settleAs(shard, c, nothing, ledger.Settled, e.clock().UnixNano(), func(*limit, *budgets.Hold) int64 { return 0 })
	shard.remove(c)
	e.append(ledger.Entry{Calls: []ledger.Call{c.row}, State: []ledger.State{c.deletion()}})
}

// settleAs settles a call with the figures of row, as if they had been reported.
func (e *Engine) settleAs(shard *callShard, c *call, row ledger.Call, status ledger.CallStatus, now int64, amount func(*limit, *budgets.Hold) int64) {
	at := time.Unix(0, now).UTC()
	r := e.startRun(&events.SecurityEvent{
		Type: events.ModelUsage, ID: events.NewID(at), Time: at,
		Corp: row.Corp, Profile: row.Profile, VM: row.VM, User: row.User, Credential: row.Credential,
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
	r.judge()
}

// endVM records a vm.end. The VM's calls will not finish, so their holds become
// estimated spend now, and then its lifetime counters go.
func (r *run) endVM() {
	id := vmID{r.ev.Corp, r.ev.VM}
	shard := r.callShard(id)
	shard.Lock()
	defer shard.Unlock()
	r.gather()
	r.judge()
	r.endAsks(id, r.now)

	for vm := shard.vms[id]; vm != nil && vm.open.Len() > 0; vm = shard.vms[id] {
		r.expire(shard, oldest(&vm.open), r.now)
	}
	var entry ledger.Entry
	if vm := shard.vms[id]; vm != nil {
		for _, c := range vm.byID {
			if !c.ended {
				c.ended = true
				entry.State = append(entry.State, c.state())
			}
		}
	}
	r.store.EndVM(r.guest(), func(records []budgets.Record) {
		entry.State = append(entry.State, stateOf(records)...)
		r.commit = r.append(entry)
	})
}
