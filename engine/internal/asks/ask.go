// Package asks owns the life of an ask, and the waivers that answers leave.
//
// It promises that an approval admits one event, that nobody is released by one
// before it is on disk, and that each change of state is handed to the journal in
// the order in which it was made.
package asks

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// The kinds of state in the journal.
const askKind, waiverKind = "ask", "waiver"

// state is where an ask stands:
//
//	pending ⇄ approving → approved ⇄ claimed → used
//	   ↓                     ↓
//	 denied                lapsed
//
// Pending and approved are saved. Approving and claimed last for one write or one
// verdict, and a crash leaves the state on either side. The rest delete the record.
type state string

const (
	pending   state = "pending"
	approving state = "approving" // the approval is on its way to the disk
	approved  state = "approved"
	claimed   state = "claimed" // an event is being decided with the approval
	used      state = "used"
	lapsed    state = "lapsed"
	denied    state = "denied"
)

func (s state) open() bool { return s != used && s != lapsed && s != denied }

func (s state) grants() bool { return s == approved || s == claimed }

// Fingerprint is equal for the events that one approval could admit.
type Fingerprint [16]byte

// VM names a guest.
type VM struct{ Corp, Name string }

// ask is one open or recently ended ask. Its stored form is the exported fields.
type ask struct {
	State  state            `json:"state"`
	Record events.AskRecord `json:"record"`
	Print  Fingerprint      `json:"print"`
	// Keys are what an approval for a while waives.
	Keys [][]byte `json:"keys"`

	// waiters holds when each waiter's lease runs out.
	waiters  map[string]int64
	left     map[string]bool
	answered chan struct{}
}

func (a *ask) vm() VM { return VM{a.Record.Corp, a.Record.VM} }

func (a *ask) stored() ledger.State {
	stored := ledger.State{Kind: askKind, Key: []byte(a.Record.ID)}
	if a.State.open() {
		stored.Value, _ = json.Marshal(a, jsontext.AllowInvalidUTF8(true)) // a redacted event always can be
	}
	return stored
}

// waiverStates stores some keys with the times that they have in from.
func waiverStates(keys, from map[string]int64) (states []ledger.State) {
	for key := range keys {
		stored := ledger.State{Kind: waiverKind, Key: []byte(key)}
		if from[key] != 0 {
			stored.Value = binary.AppendVarint(nil, from[key])
		}
		states = append(states, stored)
	}
	return states
}

// Restore loads the asks and waivers of the last run, with their times moved back by rewound.
func (t *Table) Restore(rewound int64) error {
	err := t.journal.LoadState(askKind, func(_, value []byte) error {
		a := new(ask)
		if err := json.Unmarshal(value, a); err != nil {
			return err
		}
		if a.State == "" {
			// The first format has only the status.
			a.State = state(a.Record.Status)
		}
		if a.State != pending && a.State != approved {
			return fmt.Errorf("ask %s is saved in the unknown state %q", a.Record.ID, a.State)
		}
		a.Record.Expires = a.Record.Expires.Add(time.Duration(-rewound))
		t.add(a)
		return nil
	})
	if err != nil {
		return err
	}
	return t.journal.LoadState(waiverKind, func(key, value []byte) error {
		until, _ := binary.Varint(value)
		t.waive(string(key), max(until-rewound, 1))
		return nil
	})
}

// State is the stored form of a table that has been restored and not yet used.
func (t *Table) State() []ledger.State {
	states := waiverStates(t.waivers, t.waivers)
	for _, a := range t.byID {
		states = append(states, a.stored())
	}
	return states
}
