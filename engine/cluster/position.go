package cluster

import (
	"github.com/go-json-experiment/json"

	"github.com/weir/weir/ledger"
)

const positionState = "journal"

// position is how far a ledger has come in a journal. It is saved in the same
// transaction as the entries that it covers.
type position struct {
	Journal string `json:"journal"`
	Seq     uint64 `json:"seq"`
	// Writer wrote the message at Seq. It tells that message from one that took its
	// place after NATS had lost it.
	Writer string `json:"writer,omitempty"`
	// Founder names, while Seq is 0, the founding snapshot that the ledger equals.
	Founder string `json:"founder,omitempty"`
}

func (p position) state() ledger.State {
	value, _ := json.Marshal(p) // tokens and a number
	return ledger.State{Kind: positionState, Key: []byte("position"), Value: value}
}

// Leave marks a ledger that is used outside its cluster as no longer following
// the journal. It does nothing to any other ledger.
func Leave(l *ledger.Ledger) error {
	return l.LoadState(positionState, func(key, _ []byte) error {
		l.Append(ledger.Entry{State: []ledger.State{{Kind: positionState, Key: key}}})
		return nil
	})
}
