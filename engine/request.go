package engine

import (
	"cmp"
	"sort"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// openOutput is the most output that a request with no cap is held for.
const openOutput = 128_000

// modelRun is the part of a [run] that only model events use.
type modelRun struct {
	shard *callShard
	// call is the known call that the event is about, or nil for a new one.
	call *call
	// status is what the call becomes if the event is admitted.
	status ledger.CallStatus
	holds  []*budgets.Hold

	// priced is the event with its output and its cost filled in: a request's
	// worst case, or the real usage.
	priced       events.SecurityEvent
	body         events.Model
	cost         events.USD
	unknownModel bool
}

// price sets priced to the event with that much output.
func (r *run) price(output int64) {
	m := &r.model
	m.priced, m.body = *r.ev, *r.ev.Model
	m.priced.Model, m.body.OutputTokens = &m.body, output
	if m.body.Cost == nil {
		m.cost, m.unknownModel = events.USD(m.body.InputTokens*15_000+output*75_000), true
		m.body.Cost = &m.cost
	}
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
		r.decision = refuseUnrecorded(r.decision, err)
		return
	}
	if c := shard.surplusOpen(vmID{r.ev.Corp, r.ev.VM}); c != nil {
		r.stats.holdsCutShort.Add(1)
		r.expire(shard, c, r.now)
	}
	r.model.status = ledger.Held
	r.price(cmp.Or(r.ev.Model.MaxOutputTokens, openOutput))
	r.gather()
	r.judge()
}

// repeatRequest gives the first answer again and, while the call runs, renews
// its holds.
func (r *run) repeatRequest(c *call) {
	r.decision.Verdict, r.decision.MaxOutputTokens = events.Allow, c.outputCap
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

// fitOutput gives a request that names no output cap the largest one that every
// enforced limit has room for, and sizes its claims to match.
func (r *run) fitOutput() {
	if r.model.status != ledger.Held || r.ev.Model.MaxOutputTokens > 0 {
		return
	}
	sized := func(i int) bool {
		measure := r.checks[i].limit.Spec.Measure
		return r.claims[i].Err == nil && (measure == budgets.Tokens || measure == budgets.Cost)
	}
	output := r.model.body.OutputTokens
	for i, c := range r.checks {
		if sized(i) && c.limit.rule.enforces() {
			output = r.largestOutput(i, output)
			r.decision.MaxOutputTokens = output
		}
	}
	for i, c := range r.checks {
		switch {
		case !sized(i):
		case c.limit.rule.enforces():
			r.claims[i].Amount = r.amountAt(i, output)
		default:
			// A limit that refuses nothing is judged as if it had set the cap.
			r.claims[i].Amount = r.amountAt(i, r.largestOutput(i, output))
		}
	}
	r.price(output)
}

// largestOutput is the most output, from 1 to most, that a claim has room for.
// It is 1 when there is no room at all.
func (r *run) largestOutput(i int, most int64) int64 {
	room := r.claims[i].Room()
	if r.amountAt(i, most) <= room {
		return most
	}
	return max(int64(sort.Search(int(most), func(n int) bool { return r.amountAt(i, int64(n)+1) > room })), 1)
}

func (r *run) amountAt(i int, output int64) int64 {
	r.price(output)
	amount, err := r.checks[i].limit.amount(&r.model.priced)
	if err != nil {
		// The formula worked for the largest output, and that figure stands.
		return r.claims[i].Amount
	}
	return amount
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
		c = &call{holds: m.holds, outputCap: r.decision.MaxOutputTokens, row: ledger.Call{
			Time: time.Unix(0, r.now).UTC(), Corp: r.ev.Corp, Profile: r.ev.Profile, VM: r.ev.VM, Call: m.body.Call,
			User: r.ev.User, Credential: events.Redact("credential", r.ev.Credential),
		}}
	}
	row := &c.row
	row.Status, row.Provider, row.Name = m.status, cmp.Or(m.body.Provider, row.Provider), cmp.Or(m.body.Name, row.Name)
	row.InputTokens, row.OutputTokens = m.body.InputTokens, m.body.OutputTokens
	row.CacheReadTokens, row.CacheWriteTokens = m.body.CacheReadTokens, m.body.CacheWriteTokens
	row.Cost, row.UnknownModel = *m.body.Cost, m.unknownModel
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
