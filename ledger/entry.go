package ledger

import (
	"time"

	"github.com/weir/weir/events"
)

// Entry is one step of the engine's journal. Entries are applied whole and in
// the order they were appended, so the same entries give the same ledger.
type Entry struct {
	Detections []events.Detection `json:"detections,omitempty"`
	Calls      []Call             `json:"calls,omitempty"`
	Asks       []Ask              `json:"asks,omitempty"`
	Actions    []Action           `json:"actions,omitempty"`
	State      []State            `json:"state,omitempty"`
}

// CallStatus is how far a model call has come.
type CallStatus string

// The stages of a call.
const (
	// Held is a call in flight. Its figures are its worst case.
	Held CallStatus = "held"
	// Expired is a hold that nobody settled. Its worst case counts as spend.
	Expired CallStatus = "expired"
	// Settled is a call whose usage was reported.
	Settled CallStatus = "settled"
)

// Call is one model call. A later Call with the same Corp, VM, Call and Time
// replaces an earlier one.
type Call struct {
	// Time is when the call was admitted, which is when its spend counts.
	Time             time.Time  `json:"time"`
	Corp             string     `json:"corp"`
	Profile          string     `json:"profile"`
	VM               string     `json:"vm"`
	Call             string     `json:"call"`
	User             string     `json:"user,omitempty"`
	Credential       string     `json:"credential,omitempty"`
	Provider         string     `json:"provider"`
	Name             string     `json:"name"`
	Status           CallStatus `json:"status"`
	InputTokens      int64      `json:"input_tokens"`
	OutputTokens     int64      `json:"output_tokens"`
	CacheReadTokens  int64      `json:"cache_read_tokens"`
	CacheWriteTokens int64      `json:"cache_write_tokens"`
	Cost             events.USD `json:"cost_usd"`
	// Estimated marks figures that are not the provider's own.
	Estimated bool `json:"estimated"`
	// UnknownModel marks a cost that was worked out at the fallback price.
	UnknownModel bool `json:"unknown_model,omitzero"`
	// Subscription marks a call that a plan pays for. Its cost is at list prices.
	Subscription bool `json:"subscription,omitzero"`
}

// Ask is an event that waits for a person, and later the answer. A later Ask
// with the same ID replaces an earlier one.
type Ask = events.AskRecord

// Action is something that an operator did.
type Action struct {
	Time time.Time `json:"time"`
	// By is who did it, and Action what: for instance counters.reset.
	By     string            `json:"by"`
	Action string            `json:"action"`
	Detail map[string]string `json:"detail,omitempty"`
}

// State is a piece of the engine's memory, such as one counter, kept so that a
// restart can restore it. The ledger does not look inside. It replaces the piece
// with the same Kind and Key, and an empty Value deletes that piece.
type State struct {
	Kind  string `json:"kind"`
	Key   []byte `json:"key"`
	Value []byte `json:"value,omitempty"`
}
