package engine

import (
	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
)

// Decide returns the decision for an event, once whatever it must record is on
// disk. It sets the event's time and normalises it in place, and keeps no
// reference to it.
func (e *Engine) Decide(ev *events.SecurityEvent) events.Decision {
	p := e.Begin(ev)
	return p.Wait()
}

// Begin is [Engine.Decide] without the wait for the disk, for a caller that has
// other events to get on with.
func (e *Engine) Begin(ev *events.SecurityEvent) Pending { return e.begin(ev, nil) }

// begin writes the decision's matches over spare, those of one that is done with.
func (e *Engine) begin(ev *events.SecurityEvent, spare []events.Match) Pending {
	if err := e.prepare(ev); err != nil {
		return e.invalid(err)
	}
	if ev.Signal != nil && ev.Signal.Name == events.Succession {
		return e.succeed(ev)
	}
	r := e.startRun(ev)
	defer r.release()
	r.decision.Matches = spare[:0]
	if ev.HTTP != nil && ev.HTTP.Unsized && r.needsSize() {
		r.decision.Verdict, r.decision.NeedsSize, r.decision.Reason = events.Block, true, "a rule reads http.bytes, so the body must be measured first"
		return r.Pending
	}
	if r.sendBackForBody() {
		return r.Pending
	}
	if e.observe != nil {
		e.observe(ev)
	}
	switch ev.Type {
	case events.ModelRequest:
		r.request()
	case events.ModelUsage:
		r.usage()
	case events.VMEnd:
		r.endVM()
	default:
		r.judge()
	}
	if !r.model.waits {
		r.stripe.count(ev.Type, r.decision.Verdict)
	}
	return r.Pending
}

// prepare gives the event its time and its normal form, and brings the holds up
// to that time.
func (e *Engine) prepare(ev *events.SecurityEvent) error {
	ev.Time = e.clock().UTC()
	if !e.normalized {
		if err := ev.Normalize(); err != nil {
			return err
		}
	}
	ev.Credential = e.rekey(ev.Credential)
	e.expireHolds(ev.Time.UnixNano())
	return nil
}

// judge takes an event through the five steps of a decision. All but the first
// happen with its counters locked, so that they are one atomic step.
func (r *run) judge() {
	r.gather()
	r.judgeClaims()
	if r.after.locks != 0 {
		r.advance()
	}
}

// judgeClaims is the steps after the first, for claims that are already gathered.
func (r *run) judgeClaims() {
	txn := r.lockCounters()
	r.checkAll()
	if r.decision.Verdict != events.Allow && r.canWait() && r.onlyHoldsRefuse() {
		r.putOff(&txn)
		return
	}
	r.spendApproval()
	r.chargeAll()
	r.record(&txn)
}

// lockCounters holds the counters of all the claims still.
func (r *run) lockCounters() budgets.Txn {
	r.applyWaivers()
	txn := r.store.Begin(r.guest(), r.claims, r.now)
	r.now = txn.Now()
	return txn
}

// checkAll checks every claim before any is charged. The strictest action wins,
// whatever the rules' order.
func (r *run) checkAll() {
	r.fitRequest()
	for i := range r.claims {
		r.check(i)
	}
	if r.decision.Verdict = r.strictest(); r.decision.Verdict != events.Allow {
		r.decision.MaxOutputTokens, r.decision.MaxToolUses = 0, 0
	}
}

// record queues what the event leaves in the ledger, and lets the counters go.
func (r *run) record(txn *budgets.Txn) {
	// States must reach the journal in the order they were made, so a durable
	// change is queued before its counters are let go.
	if r.durable {
		r.saveCounters(txn)
		r.conclude()
		txn.End()
	} else {
		txn.End()
		r.conclude()
	}
}

// conclude writes up the findings, for the decision and for the ledger.
func (r *run) conclude() {
	if len(r.findings) > 0 {
		r.describe()
		if r.decision.Verdict == events.Ask {
			r.openAsk()
		}
		r.recordDetections()
	}
	if r.durable || len(r.entry.Detections) > 0 {
		r.commit = r.append(r.entry)
	}
}
