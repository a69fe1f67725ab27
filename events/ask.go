package events

import "time"

// AskStatus is where an ask stands.
type AskStatus string

// AskPending is an ask that nobody has answered yet.
const AskPending AskStatus = "pending"

// AskRecord is an event that a rule wants a person to decide, as the ledger
// and the live feed carry it.
type AskRecord struct {
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Corp    string    `json:"corp"`
	Profile string    `json:"profile"`
	VM      string    `json:"vm"`
	Status  AskStatus `json:"status"`
	// Rule is the rule that Reason describes.
	Rule   string `json:"rule"`
	Reason string `json:"reason"`
	// Event is redacted.
	Event *SecurityEvent `json:"event"`
}
