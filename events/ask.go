package events

import "time"

// AskStatus is where an ask stands.
type AskStatus string

// The states of an ask. One that times out, or whose clients all leave, is denied.
const (
	AskPending  AskStatus = "pending"
	AskApproved AskStatus = "approved"
	AskDenied   AskStatus = "denied"
)

// AskRecord is an event that a rule wants a person to decide, as the ledger
// and the live feed carry it.
type AskRecord struct {
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Corp    string    `json:"corp"`
	Profile string    `json:"profile"`
	VM      string    `json:"vm"`
	Status  AskStatus `json:"status"`
	// Rule is the rule that Reason describes, and Rules all that an approval waives.
	Rule   string   `json:"rule"`
	Rules  []string `json:"rules,omitempty"`
	Reason string   `json:"reason"`
	// Count is how many identical events the ask stands for. An approval admits one.
	Count int64 `json:"count,omitzero"`
	// Expires is when a pending ask times out, or an unused approval lapses.
	Expires time.Time `json:"expires,omitzero"`
	// By is who answered: a person, [ByTimeout] or [ByDeparture].
	By       string    `json:"by,omitempty"`
	Answered time.Time `json:"answered,omitzero"`
	// WaivedUntil is set when the approval also waives the rules for their keys.
	WaivedUntil time.Time `json:"waived_until,omitzero"`
	// Used is when an event took the approval.
	Used time.Time `json:"used,omitzero"`
	// Event is redacted.
	Event *SecurityEvent `json:"event"`
}

// Who is recorded as denying an ask that no person answered.
const (
	ByTimeout   = "(time-out)"
	ByDeparture = "(client gone)"
)

// AskWait is a host's request to hear the answer to an ask. The engine holds it
// for a few seconds at most, so a host repeats it while the status is pending,
// and one that stops doing so has vanished.
type AskWait struct {
	Ask string `json:"ask"`
	// Waiter tells apart the actions that wait on one ask. It is the host's choice.
	Waiter string `json:"waiter,omitempty"`
	// Leave says that this waiter's client has gone.
	Leave bool `json:"leave,omitzero"`
}

// AskState is the reply to an [AskWait]. It does not say who answered.
type AskState struct {
	Status   AskStatus `json:"status,omitempty"`
	TimedOut bool      `json:"timed_out,omitzero"`
	// Error is set when the request was not taken, and Status is then empty.
	Error string `json:"error,omitempty"`
}
