package engine

import (
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/asks"
	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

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
	after afterRun
	// approved holds the rules that an approval of this event waives.
	approved []string
	approval *asks.Approval

	applicable []*rules.Rule
	scratch    []byte
}

func (e *Engine) startRun(ev *events.SecurityEvent) *run {
	r := e.runs.Get().(*run)
	r.ev, r.now, r.policy = ev, ev.Time.UnixNano(), e.policy.Load()
	r.decision.Event = ev.ID
	return r
}

func (r *run) release() {
	clear(r.findings)
	clear(r.checks)
	r.claims, r.checks, r.findings = r.claims[:0], r.checks[:0], r.findings[:0]
	r.Pending, r.entry, r.durable, r.dry, r.approved = Pending{}, ledger.Entry{}, false, false, nil
	if r.ev.Model != nil {
		r.model = modelRun{}
	}
	if r.after.locks != 0 {
		r.after = afterRun{}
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

func (r *run) vm() calls.VM { return calls.VM{Corp: r.ev.Corp, Name: r.ev.VM} }

type vmID struct{ corp, vm string }
