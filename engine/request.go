package engine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// modelRun is the part of a [run] that only model events use.
type modelRun struct {
	shard *calls.Shard
	// call is the known call that the event is about, or nil for a new one.
	call *calls.Call
	// print is the hash of a request.
	print uint64
	// status is what the call becomes if the event is admitted.
	status ledger.CallStatus
	holds  []*budgets.Hold
	// waits says that the request was put off until calls in flight have settled.
	waits bool

	pricing
}

// request decides a model.request, which holds its worst case if admitted.
func (r *run) request() {
	r.model.print = r.printRequest()
	shard := r.calls.Lock(r.vm())
	defer shard.Unlock()
	r.model.shard = shard
	c := shard.Find(r.vm(), r.ev.Model.Call, r.now)
	switch c.Request(r.model.print, r.ev.Model, r.now) {
	case calls.Renewal:
		r.answerAgain(c)
		r.renew(c)
	case calls.Repeat:
		r.answerAgain(c)
	case calls.Clash:
		r.refuseID("belongs to a different request that is still in flight")
	case calls.TooLate:
		r.refuseID("belongs to a call that has finished, or whose VM has ended")
	default:
		r.newRequest(shard)
	}
}

// printRequest is equal for a request and its renewals.
func (r *run) printRequest() uint64 {
	ev, model := *r.ev, *r.ev.Model
	ev.ID, ev.Time, ev.Origin, ev.Model, model.CanWait = "", time.Time{}, "", &model, false
	text, _ := json.Marshal(&ev, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) // nothing else in it can fail
	return r.seed.Hash(text)
}

func (r *run) refuseID(why string) {
	r.decision.Verdict, r.decision.Error = events.Block, fmt.Sprintf("model.call %.64q %s; give each call its own id", r.ev.Model.Call, why)
}

func (r *run) newRequest(shard *calls.Shard) {
	if err := r.Err(); err != nil {
		r.decision.Verdict, r.decision.Error = events.Block, "a model call needs a record to be admitted, and "+events.Unrecorded+": "+err.Error()
		return
	}
	if c := shard.SurplusOpen(r.vm()); c != nil {
		r.stats.holdsCutShort.Add(1)
		r.expire(shard, c, r.now)
	}
	r.priceRequest()
	r.judge()
}

func (r *run) priceRequest() {
	r.model.status = ledger.Held
	r.startPricing(cmp.Or(r.ev.Model.MaxOutputTokens, events.OpenOutputTokens*r.choices()))
}

func (r *run) answerAgain(c *calls.Call) {
	r.decision.Verdict, r.decision.MaxOutputTokens, r.decision.MaxToolUses = events.Allow, c.OutputCap, c.ToolUses
}

// renew puts off the expiry of a call's holds.
func (r *run) renew(c *calls.Call) {
	for _, hold := range c.Holds {
		r.claims = append(r.claims, hold.Claim())
	}
	txn := r.store.Begin(r.guest(), r.claims, r.now)
	r.model.shard.Renew(c, txn.Now())
	for i := range r.claims {
		r.claims[i].Renew(c.Until())
	}
	txn.End()
	r.saveCall(c)
	r.commit, r.unrecorded = r.append(r.entry), refuseUnrecorded
}

// recordCall moves the call of an admitted model event on, and adds it to the entry.
func (r *run) recordCall() {
	m := &r.model
	if m.status == "" {
		return
	}
	c := m.call
	if c == nil {
		c = m.shard.Begin(ledger.Call{
			Corp: r.ev.Corp, Profile: r.ev.Profile, VM: r.ev.VM, Call: m.body.Call,
			User: r.ev.User, Credential: events.Redact("credential", r.ev.Credential),
		}, r.now)
	}
	r.fillRow(&c.Row)
	c.Holds = append(c.Holds, m.holds...)
	switch m.status {
	case ledger.Held:
		r.noteTerms(c)
		e := r.Engine
		r.unrecorded = func(d events.Decision, err error) events.Decision {
			e.withdraw(c)
			return refuseUnrecorded(d, err)
		}
	case ledger.Expired:
		// An estimate of nothing does not keep its counter alive for a correction.
		c.Holds = slices.DeleteFunc(c.Holds, func(h *budgets.Hold) bool {
			if h.Amount() == 0 && h.Table().Measure() != budgets.Concurrent {
				c.Unheld = append(c.Unheld, h.Table().ID())
			}
			return h.Amount() == 0
		})
		m.shard.Expire(c, r.now)
	case ledger.Settled:
		m.shard.Settle(c, r.now)
		r.unrecorded = flagUnrecorded
	}
	r.saveCall(c)
	if surplus := m.shard.SurplusFinished(c.VM()); surplus != nil {
		m.shard.Forget(surplus)
		r.entry.State = append(r.entry.State, surplus.Deletion())
		r.stats.callsCutShort.Add(1)
	}
}

func (r *run) noteTerms(c *calls.Call) {
	c.Print, c.OutputCap, c.ToolUses, c.ClientIP = r.model.print, r.decision.MaxOutputTokens, r.decision.MaxToolUses, r.ev.ClientIP
	if c.Generation = r.policy.generation; len(r.ev.Labels) > 0 {
		c.Labels = maps.Clone(r.ev.Redacted().Labels)
		maps.DeleteFunc(c.Labels, func(name, shown string) bool { return shown != r.ev.Labels[name] })
	}
}

// fillRow gives a call's row the figures of the event.
func (r *run) fillRow(row *ledger.Call) {
	m := &r.model
	var counted events.USD
	if row.Status == ledger.Expired {
		counted = row.Cost
	}
	row.Provider, row.Name = cmp.Or(m.body.Provider, row.Provider), cmp.Or(m.body.Name, row.Name)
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
}
