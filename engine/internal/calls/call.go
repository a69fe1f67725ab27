// Package calls owns the life of a model call: its states, what a request or a
// usage means in each, the bounded table of calls, and their stored form.
//
// It promises that all it knows of a call is saved, so that a restart changes
// nothing about what happens to the call next. It decides and charges nothing.
package calls

import (
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	// HoldLifetime is how long a hold waits to be settled or renewed.
	HoldLifetime = int64(10 * time.Minute)
	// memory is how long a finished call is remembered, so that a repeat changes
	// nothing and late usage finds its estimate.
	memory = int64(24 * time.Hour)
	// crossing is how long after a call's usage a renewal may still be on its way.
	crossing = int64(time.Minute)
)

// State is where a call is in its life.
//
//	Open ──expiry──► Estimated ──usage──► Settled ◄──usage── Open
//	                     │ vm.end            │ vm.end
//	                     ▼                   ▼
//	                 Abandoned ──usage──► Closed
type State string

// The states.
const (
	Open      State = "open"      // admitted, and holding its worst case
	Estimated State = "estimated" // charged at its worst case, until usage corrects that
	Settled   State = "settled"   // charged at its real usage
	Abandoned State = "abandoned" // estimated, and its VM has ended
	Closed    State = "closed"    // settled, and its VM has ended
)

// Ended reports whether the call's VM is gone.
func (s State) Ended() bool { return s == Abandoned || s == Closed }

// Status is the state as the ledger names it.
func (s State) Status() ledger.CallStatus {
	switch s {
	case Open:
		return ledger.Held
	case Estimated, Abandoned:
		return ledger.Expired
	default:
		return ledger.Settled
	}
}

func stateOf(status ledger.CallStatus, ended bool) State {
	switch {
	case status == ledger.Held:
		return Open
	case status == ledger.Expired && ended:
		return Abandoned
	case status == ledger.Expired:
		return Estimated
	case ended:
		return Closed
	default:
		return Settled
	}
}

// VM names a VM across corps.
type VM struct{ Corp, Name string }

// Call is one model call, from its hold until it is forgotten. The lock of its
// [Shard] guards it, and only the shard changes its state.
type Call struct {
	Row ledger.Call
	Terms
	// Holds stay after an expiry, for late usage to correct.
	Holds []*budgets.Hold

	state State
	// until is when the hold expires or, once finished, when the call is forgotten.
	until int64
	// ahead is how far the row's time is ahead of the engine's time of admission.
	ahead int64
	place
}

// Terms is what a call was admitted as.
type Terms struct {
	// Print is a keyed hash of the request. It is zero for usage that had no
	// request, and in the records of versions that kept none.
	Print uint64 `json:"print,omitzero"`
	// OutputCap and ToolUses are as given in the decision.
	OutputCap int64 `json:"output_cap,omitzero"`
	ToolUses  int64 `json:"tool_uses,omitzero"`
	// Generation is that of the rules that judged the request.
	Generation int `json:"generation,omitzero"`
	// Unheld names the tables that the call is due to, but has nothing in.
	Unheld []uint64 `json:"unheld,omitempty"`
	// Labels and ClientIP are the request's, for a limit that arrives while the
	// call is open. Labels that may be secret are left out.
	Labels   map[string]string `json:"labels,omitempty"`
	ClientIP string            `json:"client_ip,omitempty"`
}

// State is where the call is in its life.
func (c *Call) State() State { return c.state }

// Until is when an open call expires.
func (c *Call) Until() int64 { return c.until }

// Admitted is when the call's spend counts, by the engine's clock.
func (c *Call) Admitted() int64 { return c.Row.Time.UnixNano() - c.ahead }

// VM is whose call it is.
func (c *Call) VM() VM { return VM{c.Row.Corp, c.Row.VM} }

// Meaning is what an event is to the call whose id it names.
type Meaning uint8

// The meanings.
const (
	Another    Meaning = iota // it starts another call, which takes over the id
	Renewal                   // it puts off the call's expiry
	Repeat                    // it changes nothing
	Settlement                // it gives the call its real figures
	Clash                     // it is a different request, and the id is in use
	TooLate                   // it renews a call that is over
)

// Request says what a model.request with that fingerprint means. The call may be nil.
func (c *Call) Request(fingerprint uint64, m *events.Model, now int64) Meaning {
	if c == nil {
		return Another
	}
	same := c.Print == fingerprint || c.Print == 0 && c.Row.Provider == m.Provider && c.Row.Name == m.Name
	switch {
	case c.state == Open && same:
		return Renewal
	case c.state == Open:
		return Clash
	case !same:
		return Another
	case c.state == Estimated:
		return Repeat
	case c.state == Abandoned, now < c.until-memory+crossing:
		return TooLate
	default:
		return Another
	}
}

// Usage says what a model.usage means. The call may be nil.
func (c *Call) Usage(m *events.Model) Meaning {
	switch {
	case c == nil:
		return Another
	case c.state == Settled, c.state == Closed && c.settledAt(m):
		return Repeat
	case c.state == Closed:
		// A new VM of the same name has used the id again.
		return Another
	default:
		return Settlement
	}
}

func (c *Call) settledAt(m *events.Model) bool {
	return m.InputTokens == c.Row.InputTokens && m.OutputTokens == c.Row.OutputTokens && (m.Cost == nil || *m.Cost == c.Row.Cost)
}
