package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// modelRun is the part of a [run] that only model events use.
type modelRun struct {
	shard *callShard
	// call is the known call that the event is about, or nil for a new one.
	call *call
	// status is what the call becomes if the event is admitted.
	status ledger.CallStatus
	holds  []*budgets.Hold
	// waits says that the request was put off until calls in flight have settled.
	waits bool

	pricing
}

// lockCall finds the call that a model event names, and returns its shard, locked.
func (r *run) lockCall() *callShard {
	id := vmID{r.ev.Corp, r.ev.VM}
	shard := r.callShard(id)
	shard.Lock()
	r.model.shard, r.model.call = shard, shard.find(id, r.ev.Model.Call)
	return shard
}

// request decides a model.request, which holds its worst case if admitted.
func (r *run) request() {
	shard := r.lockCall()
	defer shard.Unlock()
	if known := r.model.call; known != nil && !known.ended {
		r.repeatRequest(known)
		return
	}
	if err := r.Err(); err != nil {
		r.decision.Verdict, r.decision.Error = events.Block, "a model call needs a record to be admitted, and "+events.Unrecorded+": "+err.Error()
		return
	}
	if c := shard.surplusOpen(vmID{r.ev.Corp, r.ev.VM}); c != nil {
		r.stats.holdsCutShort.Add(1)
		r.expire(shard, c, r.now)
	}
	r.priceRequest()
	r.gather()
	r.judge()
}

func (r *run) priceRequest() {
	r.model.status = ledger.Held
	r.startPricing(cmp.Or(r.ev.Model.MaxOutputTokens, events.OpenOutputTokens*r.choices()))
}

// repeatRequest gives the first answer again and, while the call runs, renews
// its holds.
func (r *run) repeatRequest(c *call) {
	r.decision.Verdict, r.decision.MaxOutputTokens, r.decision.MaxToolUses = events.Allow, c.outputCap, c.toolUses
	if c.row.Status != ledger.Held {
		return
	}
	for _, hold := range c.holds {
		r.claims = append(r.claims, hold.Claim())
	}
	txn := r.store.Begin(r.guest(), r.claims, r.now)
	c.until = txn.Now() + int64(holdLifetime)
	for i := range r.claims {
		r.claims[i].Renew(c.until)
	}
	txn.End()
	r.model.shard.remove(c)
	r.model.shard.put(c)
	r.saveCall(c)
	r.commit, r.unrecorded = r.append(r.entry), refuseUnrecorded
}

// recordCall files the call of an admitted model event and adds it to the entry.
func (r *run) recordCall() {
	m := &r.model
	if m.status == "" {
		return
	}
	c := m.call
	if c != nil {
		m.shard.remove(c)
	}
	if c == nil || m.status == ledger.Held {
		c = &call{holds: m.holds, generation: r.policy.generation, outputCap: r.decision.MaxOutputTokens, toolUses: r.decision.MaxToolUses, row: ledger.Call{
			Time: time.Unix(0, r.now).UTC(), Corp: r.ev.Corp, Profile: r.ev.Profile, VM: r.ev.VM, Call: m.body.Call,
			User: r.ev.User, Credential: events.Redact("credential", r.ev.Credential),
		}}
	}
	row := &c.row
	var counted events.USD
	if row.Status == ledger.Expired {
		counted = row.Cost
	}
	row.Status, row.Provider, row.Name = m.status, cmp.Or(m.body.Provider, row.Provider), cmp.Or(m.body.Name, row.Name)
	row.InputTokens, row.OutputTokens = m.body.InputTokens, m.body.OutputTokens
	row.CacheReadTokens, row.CacheWriteTokens = m.body.CacheReadTokens, m.body.CacheWriteTokens
	row.Cost, row.UnknownModel, row.Subscription = *m.body.Cost, m.unknownModel, m.body.Subscription
	if r.decision.UnknownModel = m.unknownModel; m.unknownModel && m.status == ledger.Settled {
		r.stats.unknownModels.Add(1)
	}
	if m.status != ledger.Held {
		r.stats.spent.Add(int64(row.Cost - counted))
	}
	row.Estimated = m.body.Estimated || m.status != ledger.Settled

	c.until = r.now + int64(callMemory)
	switch m.status {
	case ledger.Held:
		c.until = r.now + int64(holdLifetime)
		r.calls.expiresBy(c.until)
		e, shard := r.Engine, m.shard
		r.unrecorded = func(d events.Decision, err error) events.Decision {
			e.withdraw(shard, c)
			return refuseUnrecorded(d, err)
		}
	case ledger.Expired:
		// An estimate of nothing does not keep its counter alive for a correction.
		if kept := slices.DeleteFunc(c.holds, func(h *budgets.Hold) bool { return h.Amount() == 0 && h.Table().Measure() != budgets.Concurrent }); len(kept) < len(c.holds) {
			c.holds, c.generation = kept, 0
		}
	case ledger.Settled:
		c.holds, r.unrecorded = nil, flagUnrecorded
	}
	m.shard.put(c)
	r.saveCall(c)
	if surplus := m.shard.surplusFinished(c.vm()); surplus != nil {
		m.shard.remove(surplus)
		r.entry.State = append(r.entry.State, surplus.deletion())
		r.stats.callsCutShort.Add(1)
	}
}
