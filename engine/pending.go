package engine

import (
	"fmt"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// Pending is a decision that may not leave until its record is on disk.
type Pending struct {
	decision events.Decision
	commit   *ledger.Commit
	// unrecorded amends the decision when the record cannot be written. It is
	// nil when the decision stands either way.
	unrecorded func(events.Decision, error) events.Decision
}

// Ready reports whether [Pending.Wait] would return at once.
func (p *Pending) Ready() bool {
	if p.commit == nil {
		return true
	}
	select {
	case <-p.commit.Done():
		return true
	default:
		return false
	}
}

// Wait returns the decision.
func (p *Pending) Wait() events.Decision {
	if p.commit != nil {
		if err := p.commit.Wait(); err != nil && p.unrecorded != nil {
			p.decision = p.unrecorded(p.decision, err)
		}
		p.commit = nil
	}
	return p.decision
}

func (e *Engine) invalid(err error) Pending {
	e.stats.invalid.Add(1)
	return Pending{decision: events.Refusal(err)}
}

// refuseUnrecorded is the decision for what may only be admitted with a record.
func refuseUnrecorded(d events.Decision, err error) events.Decision {
	return events.Decision{
		Event: d.Event, Verdict: events.Block,
		Error: fmt.Sprintf("%s, and this needs a record to be admitted: %v", events.Unrecorded, err),
	}
}

// flagUnrecorded tells the sender of usage to send it again.
func flagUnrecorded(d events.Decision, err error) events.Decision {
	d.Error = fmt.Sprintf("the usage is counted but not yet on disk: %v", err)
	return d
}
