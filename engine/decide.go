package engine

import (
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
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
func (e *Engine) Begin(ev *events.SecurityEvent) Pending {
	if err := e.prepare(ev); err != nil {
		return e.invalid(err)
	}
	if e.observe != nil {
		e.observe(ev)
	}
	r := e.startRun(ev)
	defer r.release()
	if ev.HTTP != nil && ev.HTTP.Unsized && r.needsSize() {
		r.decision.Verdict, r.decision.NeedsSize, r.decision.Reason = events.Block, true, "a rule reads http.bytes, so the body must be measured first"
		return r.Pending
	}
	switch ev.Type {
	case events.ModelRequest:
		r.request()
	case events.ModelUsage:
		r.usage()
	case events.VMEnd:
		r.endVM()
	default:
		r.gather()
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
	if err := ev.Normalize(); err != nil {
		return err
	}
	ev.Credential = e.rekey(ev.Credential)
	e.expireHolds(ev.Time.UnixNano())
	return nil
}

// run is the work on one event. Runs are reused, so that an ordinary event
// allocates nothing.
type run struct {
	*Engine
	Pending
	ev     *events.SecurityEvent
	now    int64
	policy *policy
	stripe *stripe

	// claims[i] is what the event asks of the limit in checks[i].
	claims   []budgets.Claim
	checks   []check
	findings []finding
	entry    ledger.Entry
	// durable says that the event changes counters in a way that must be on disk.
	durable bool
	// dry has the run change nothing, for an explanation.
	dry   bool
	model modelRun
	// approved holds the rules that an approval of this event waives.
	approved []string

	applicable []*rules.Rule
	scratch    []byte
}

// reachVerdict locks the counters of what has been gathered, and checks them all
// before any is charged. The strictest action wins, whatever the rules' order.
func (r *run) reachVerdict() budgets.Txn {
	r.applyWaivers()
	txn := r.store.Begin(r.guest(), r.claims, r.now)
	r.now = txn.Now()
	r.fitRequest()
	for i := range r.claims {
		r.check(i)
	}
	if r.decision.Verdict = r.strictest(); r.decision.Verdict != events.Allow {
		r.decision.MaxOutputTokens, r.decision.MaxToolUses = 0, 0
	}
	return txn
}

// judge reaches the verdict and carries it out.
func (r *run) judge() {
	txn := r.reachVerdict()
	verdict := r.decision.Verdict
	if verdict != events.Allow && r.canWait() && r.onlyHoldsRefuse() {
		r.putOff(&txn)
		return
	}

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

	// States must reach the journal in the order they were made, so a durable
	// change is queued before its counters are let go.
	if r.durable {
		r.saveCounters(&txn)
		r.conclude()
		txn.End()
	} else {
		txn.End()
		r.conclude()
	}
}

// check notes a finding if the claim does not fit or its key is locked.
func (r *run) check(i int) {
	claim, c := &r.claims[i], &r.checks[i]
	if c.role == settling || c.role == spending || c.unenforced {
		return
	}
	rule := c.limit.rule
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
	case c.role == spending && r.model.call != nil:
		claim.ChargeAsOf(r.model.call.row.Time.UnixNano())
		c.save = true
	case r.ev.Type == events.ModelRequest && c.limit.Spec.Measure.Held():
		r.model.holds = append(r.model.holds, claim.Hold(r.now+int64(holdLifetime)))
		c.save = true
	default:
		if c.limit.Saturate {
			claim.Amount = min(claim.Amount, max(claim.Room(), 0))
		}
		claim.Charge()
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

func (r *run) saveCounters(txn *budgets.Txn) {
	for i := range r.claims {
		if r.journal == nil || !r.checks[i].save {
			continue
		}
		if record, exists := txn.Record(&r.claims[i]); exists {
			r.entry.State = append(r.entry.State, ledger.State(record))
		}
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

func (e *Engine) startRun(ev *events.SecurityEvent) *run {
	r := e.runs.Get().(*run)
	r.ev, r.now, r.policy = ev, ev.Time.UnixNano(), e.policy.Load()
	r.decision.Event = ev.ID
	return r
}

func (r *run) release() {
	clear(r.findings)
	r.claims, r.checks, r.findings = r.claims[:0], r.checks[:0], r.findings[:0]
	r.Pending, r.entry, r.durable, r.dry, r.approved = Pending{}, ledger.Entry{}, false, false, nil
	if r.ev.Model != nil {
		r.model = modelRun{}
	}
	r.ev = nil
	r.runs.Put(r)
}

func (r *run) guest() budgets.Guest {
	return budgets.Guest{Corp: r.ev.Corp, Profile: r.ev.Profile, VM: r.ev.VM}
}

// timeOf is the moment in Unix nanoseconds, rounded up to a millisecond. It is
// the zero time for [budgets.Never].
func timeOf(nanos int64) time.Time {
	if nanos >= budgets.Never-int64(time.Millisecond) {
		return time.Time{}
	}
	return time.UnixMilli(millisUp(nanos)).UTC()
}

func millisUp(nanos int64) int64 {
	return (nanos - 1 + int64(time.Millisecond)) / int64(time.Millisecond)
}
