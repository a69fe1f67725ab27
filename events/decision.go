package events

import (
	"maps"
	"slices"
	"time"
)

// Verdict is the engine's answer. Only [Allow] admits, so the zero value refuses.
type Verdict string

// The verdicts, from most to least lenient.
const (
	Allow Verdict = "allow"
	Ask   Verdict = "ask"
	Block Verdict = "block"
)

// Action is what a rule does when it matches.
type Action string

// The actions, from most to least lenient.
const (
	ActionDetect Action = "detect"
	ActionAsk    Action = "ask"
	ActionBlock  Action = "block"
)

// Severity grades a rule's detections.
type Severity string

// The severities, from lowest to highest.
const (
	Informational Severity = "informational"
	Low           Severity = "low"
	Medium        Severity = "medium"
	High          Severity = "high"
	Critical      Severity = "critical"
)

// Severities lists every severity, lowest first.
func Severities() []Severity {
	return []Severity{Informational, Low, Medium, High, Critical}
}

// Decision is the answer to one event.
type Decision struct {
	// Event is the id of the event that was decided.
	Event   string  `json:"event,omitempty"`
	Verdict Verdict `json:"verdict"`
	Reason  string  `json:"reason,omitempty"`
	// RetryAfterMS is how long until the same event would be admitted, if
	// nothing else happens. It is zero when waiting cannot help.
	RetryAfterMS int64 `json:"retry_after_ms,omitzero"`
	// InFlight marks a refusal caused only by the holds of calls still running.
	// It may lift as soon as one settles, long before RetryAfterMS.
	InFlight bool `json:"in_flight,omitzero"`
	// NeedsSize marks a block of an unsized request that was not judged, because a rule
	// reads its size. Nothing is counted. Send it again with the size.
	NeedsSize bool `json:"needs_size,omitzero"`
	// NeedsBody marks a block of a request with [BodyUnread] that a rule would ask about.
	// Send it again with the body's digest.
	NeedsBody bool `json:"needs_body,omitzero"`
	// Ask is the id of the ask, when that is the verdict.
	Ask string `json:"ask,omitempty"`
	// MaxOutputTokens is the output cap that a model.request was admitted
	// with, when it named none or a limit lowered it.
	MaxOutputTokens int64 `json:"max_output_tokens,omitzero"`
	// MaxToolUses is how often the provider's own tools may run, when a limit has
	// room for fewer uses than the request's ToolUses.
	MaxToolUses int64 `json:"max_tool_uses,omitzero"`
	// UnknownModel says that the call was priced at the fallback price.
	UnknownModel bool    `json:"unknown_model,omitzero"`
	Quota        Quota   `json:"quota,omitzero"`
	Matches      []Match `json:"matches,omitempty"`
	// Levels holds the counters of the limits that have report: true.
	Levels []Level `json:"levels,omitempty"`
	// Response is how the refusing rule wants an inbound request or a DNS query answered.
	Response *Response `json:"response,omitzero"`
	// Error says why an event could not be decided, which blocks it. On an
	// allowed model.usage it means that the usage is counted but not yet on
	// disk, and should be sent again.
	Error string `json:"error,omitempty"`
}

// Unrecorded starts the error of an event that was blocked because its record could
// not be written. The record may land all the same, so a model.request that gets it
// should be settled at zero.
const Unrecorded = "the ledger cannot be written"

// Refusal is the decision for an event that could not be decided.
func Refusal(err error) Decision {
	return Decision{Verdict: Block, Error: err.Error()}
}

// Allowed reports whether the action may go ahead.
func (d *Decision) Allowed() bool { return d.Verdict == Allow }

// RetryAfter is RetryAfterMS as a duration.
func (d *Decision) RetryAfter() time.Duration {
	return time.Duration(d.RetryAfterMS) * time.Millisecond
}

// Cause returns the match that Reason describes, or nil when no rule refused.
func (d *Decision) Cause() *Match {
	i := slices.IndexFunc(d.Matches, func(m Match) bool { return !m.Shadow && !m.Waived && string(m.Action) == string(d.Verdict) })
	if i < 0 {
		return nil
	}
	return &d.Matches[i]
}

// Quota describes the tightest enforced limit: the one that refused, or else
// the one with room for the fewest further events like this one.
type Quota struct {
	Rule      string  `json:"rule"`
	Limit     float64 `json:"limit"`
	Remaining float64 `json:"remaining"`
	// Reset is when all the use so far will have left the window. It is zero
	// for a limit that time does not reset.
	Reset time.Time `json:"reset,omitzero"`
}

// Level is the use of one counter after an event.
type Level struct {
	Rule string `json:"rule"`
	// Limit is the limit's name, when the rule gives it one.
	Limit   string  `json:"limit,omitempty"`
	Current float64 `json:"current"`
}

// Response is an answer that a rule has chosen. A part that it leaves out is
// the adapter's to choose.
type Response struct {
	Status  int               `json:"status,omitzero"`
	Body    string            `json:"body,omitempty"`
	Headers map[string]string `json:"headers,omitempty"`
	// RCode is the response code for a DNS query.
	RCode RCode `json:"rcode,omitempty"`
}

// RCode is a DNS response code that a rule can choose.
type RCode string

// The response codes. A resolver goes on down its search list after NXDomain.
const (
	Refused  RCode = "refused"
	NXDomain RCode = "nxdomain"
)

// Match is one rule, or one limit of a rule, that an event tripped.
type Match struct {
	Rule     string   `json:"rule"`
	Action   Action   `json:"action"`
	Severity Severity `json:"severity"`
	// Key maps each of the rule's per expressions to its value.
	Key map[string]string `json:"key,omitempty"`
	// Figures is nil for a rule without a limit.
	*Figures
	// After names the event of each step of the rule's after, in the rule's order.
	After []Step `json:"after,omitempty"`
	// First marks the crossing, not its repeats.
	First bool `json:"first"`
	// Locked marks a key that an earlier event locked, or that this one does.
	Locked bool `json:"locked,omitzero"`
	Shadow bool `json:"shadow,omitzero"`
	// Waived marks an ask rule that a person has set aside for this event.
	Waived bool `json:"waived,omitzero"`
	// Error says why the rule could not be evaluated. Its action applies.
	Error string `json:"error,omitempty"`
}

// Clone returns a copy that shares no memory with m.
func (m Match) Clone() Match {
	m.After = slices.Clone(m.After)
	if m.Key = maps.Clone(m.Key); m.Figures != nil {
		m.Figures = new(*m.Figures)
	}
	return m
}

// Step is an earlier event that a rule waited for.
type Step struct {
	// Event is its id. It is empty when that was lost in an overflow counter.
	Event string    `json:"event"`
	Time  time.Time `json:"time"`
}

// Figures are the numbers behind a limit's match, in the measure's own unit:
// dollars for cost.
type Figures struct {
	// Limit is the limit's name, when the rule gives it one.
	Limit   string `json:"limit,omitempty"`
	Measure string `json:"measure"`
	// Current is the use before this event, Held included.
	Current float64 `json:"current"`
	Held    float64 `json:"held,omitzero"`
	// Amount is what this event adds.
	Amount float64 `json:"amount"`
	Max    float64 `json:"max"`
	Window string  `json:"window,omitempty"`
	// Overflow says that the VM is past its share of keys, so the figures are
	// those of all its further keys together.
	Overflow bool `json:"overflow,omitzero"`
	// WarnAt is the percentage of Max that settled use has just crossed, when
	// the match is a warning.
	WarnAt float64 `json:"warn_at,omitzero"`
}

// Detection is a match as the ledger and the live feed carry it.
type Detection struct {
	// Seq is the row's place in the ledger. The ledger sets it.
	Seq     int64     `json:"seq,omitzero"`
	Time    time.Time `json:"time"`
	Corp    string    `json:"corp"`
	Profile string    `json:"profile"`
	VM      string    `json:"vm"`
	Match
	// Revision identifies the text of the rule that matched.
	Revision string   `json:"revision"`
	Tags     []string `json:"tags,omitempty"`
	// Verdict is the event's verdict, which another rule may have set.
	Verdict Verdict `json:"verdict"`
	Reason  string  `json:"reason"`
	// Count is the number of matches that this row stands for.
	Count   int64  `json:"count"`
	EventID string `json:"event_id"`
	// Event is redacted. In a folded row it is the first of the repeats.
	Event *SecurityEvent `json:"event"`
}
