package calls

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

// Kind is the kind of a call's record among the ledger's state.
const Kind = "call"

// record is the stored form of a [Call]. The row's status and Ended spell its
// [State], in a way that every version reads.
type record struct {
	Row     ledger.Call         `json:"row"`
	Ended   bool                `json:"ended,omitzero"`
	Holds   []budgets.SavedHold `json:"holds,omitempty"`
	Until   int64               `json:"until"`
	Rewound int64               `json:"rewound,omitzero"`
	Terms
}

// Deletion deletes the call's record.
func (c *Call) Deletion() ledger.State {
	return ledger.State{Kind: Kind, Key: fmt.Appendf(nil, "%s.%d.%s.%s", c.Row.Corp, len(c.Row.VM), c.Row.VM, c.Row.Call)}
}

// Record is the whole of the call.
func (c *Call) Record() ledger.State {
	saved := record{Row: c.Row, Ended: c.state.Ended(), Until: c.until, Rewound: c.ahead, Terms: c.Terms}
	for _, hold := range c.Holds {
		saved.Holds = append(saved.Holds, hold.Save())
	}
	state := c.Deletion()
	state.Value, _ = json.Marshal(saved, jsontext.AllowInvalidUTF8(true)) // nothing else in it can fail
	return state
}

// Restore loads the journal's calls, and puts their holds back in the restored
// counters. Every time moves back by rewind.
func (t *Table) Restore(journal *ledger.Ledger, store *budgets.Store, rewind int64) error {
	var records []record
	err := journal.LoadState(Kind, func(_, value []byte) error {
		records = append(records, record{})
		return json.Unmarshal(value, &records[len(records)-1])
	})
	if err != nil {
		return err
	}
	slices.SortFunc(records, func(a, b record) int { return cmp.Compare(a.Until, b.Until) })
	for _, saved := range records {
		c := &Call{Row: saved.Row, Terms: saved.Terms, state: stateOf(saved.Row.Status, saved.Ended), until: saved.Until - rewind, ahead: saved.Rewound + rewind}
		var expires int64
		if c.state == Open {
			expires = c.until
		}
		guest := budgets.Guest{Corp: c.Row.Corp, Profile: c.Row.Profile, VM: c.Row.VM}
		for _, h := range saved.Holds {
			if hold := store.RestoreHold(guest, h, c.Admitted(), expires); hold != nil {
				c.Holds = append(c.Holds, hold)
			}
		}
		s := t.Lock(c.VM())
		s.put(c)
		s.Unlock()
	}
	return nil
}
