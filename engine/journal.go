package engine

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

// The kinds of state that the engine keeps beside those of package budgets.
const (
	seedState   = "seed"
	callState   = "call"
	askState    = "ask"
	waiverState = "waiver"
	stampState  = "stamp"
)

// append queues an entry. The commit is nil when there is no journal.
func (e *Engine) append(entry ledger.Entry) *ledger.Commit {
	if e.journal == nil {
		return nil
	}
	return e.journal.Append(entry)
}

func stateOf(records []budgets.Record) []ledger.State {
	state := make([]ledger.State, len(records))
	for i, record := range records {
		state[i] = ledger.State(record)
	}
	return state
}

// savedCall is the stored form of a [call].
type savedCall struct {
	Row       ledger.Call         `json:"row"`
	Holds     []budgets.SavedHold `json:"holds,omitempty"`
	Until     int64               `json:"until"`
	OutputCap int64               `json:"output_cap,omitzero"`
	ToolUses  int64               `json:"tool_uses,omitzero"`
	Ended     bool                `json:"ended,omitzero"`
	Rewound   int64               `json:"rewound,omitzero"`
}

func (c *call) deletion() ledger.State {
	return ledger.State{Kind: callState, Key: fmt.Appendf(nil, "%s.%d.%s.%s", c.row.Corp, len(c.row.VM), c.row.VM, c.row.Call)}
}

func (c *call) state() ledger.State {
	saved := savedCall{Row: c.row, Until: c.until, OutputCap: c.outputCap, ToolUses: c.toolUses, Ended: c.ended, Rewound: c.rewound}
	for _, hold := range c.holds {
		saved.Holds = append(saved.Holds, hold.Save())
	}
	state := c.deletion()
	state.Value, _ = json.Marshal(saved, jsontext.AllowInvalidUTF8(true)) // nothing else in it can fail
	return state
}

// saveCall adds a call to the entry, which makes the event durable.
func (r *run) saveCall(c *call) {
	if r.journal != nil {
		r.entry.Calls, r.entry.State = append(r.entry.Calls, c.row), append(r.entry.State, c.state())
		r.durable = true
	}
}

// Checkpoint saves the counters that changed since the last one, and returns
// when they are on disk.
func (e *Engine) Checkpoint() error {
	if e.journal == nil {
		return nil
	}
	e.saving.Lock()
	defer e.saving.Unlock()
	if err := e.store.Checkpoint(&saver{journal: e.journal}); err != nil {
		return err
	}
	return e.saveStamp()
}

type saver struct {
	journal *ledger.Ledger
	commits []*ledger.Commit
}

func (s *saver) Queue(records []budgets.Record) {
	s.commits = append(s.commits, s.journal.Append(ledger.Entry{State: stateOf(records)}))
}

func (s *saver) Wait() (err error) {
	for _, commit := range s.commits {
		err = cmp.Or(err, commit.Wait())
	}
	s.commits = s.commits[:0]
	return err
}

// restore loads the state of the last run. A record that cannot be read stops
// the start: going on without it would hand out a fresh allowance.
func (e *Engine) restore() error {
	rand.Read(e.seed[:])
	if e.journal == nil {
		return nil
	}
	if err := e.restoreSeed(); err != nil {
		return fmt.Errorf("restoring the hash seed: %w", err)
	}
	if err := e.restoreCounters(); err != nil {
		return fmt.Errorf("restoring counters: %w", err)
	}
	if err := e.restoreCalls(); err != nil {
		return fmt.Errorf("restoring model calls: %w", err)
	}
	if err := e.restoreAsks(); err != nil {
		return fmt.Errorf("restoring asks: %w", err)
	}
	return nil
}

func (e *Engine) restoreSeed() error {
	found := false
	err := e.journal.LoadState(seedState, func(_, value []byte) error {
		if found = true; copy(e.seed[:], value) != len(e.seed) {
			return errors.New("the record is damaged")
		}
		return nil
	})
	if err != nil || found {
		return err
	}
	return e.append(ledger.Entry{State: []ledger.State{{Kind: seedState, Key: []byte("keys"), Value: e.seed[:]}}}).Wait()
}

func (e *Engine) restoreCounters() error {
	var stale []ledger.State
	for _, kind := range []string{budgets.TableRecord, budgets.CounterRecord} {
		err := e.journal.LoadState(kind, func(key, value []byte) error {
			err := e.store.Restore(budgets.Record{Kind: kind, Key: key, Value: value})
			if errors.Is(err, budgets.ErrNoTable) {
				stale = append(stale, ledger.State{Kind: kind, Key: slices.Clone(key)})
				return nil
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if len(stale) > 0 {
		e.append(ledger.Entry{State: stale})
	}
	return nil
}

func (e *Engine) restoreCalls() error {
	var calls []savedCall
	err := e.journal.LoadState(callState, func(_, value []byte) error {
		calls = append(calls, savedCall{})
		return json.Unmarshal(value, &calls[len(calls)-1])
	})
	if err != nil {
		return err
	}
	slices.SortFunc(calls, func(a, b savedCall) int { return cmp.Compare(a.Until, b.Until) })
	for _, saved := range calls {
		c := &call{row: saved.Row, until: saved.Until - e.rewound(), outputCap: saved.OutputCap, toolUses: saved.ToolUses, ended: saved.Ended, rewound: saved.Rewound + e.rewound()}
		var expires int64
		if c.row.Status == ledger.Held {
			expires = c.until
			e.calls.expiresBy(expires)
		}
		guest := budgets.Guest{Corp: c.row.Corp, Profile: c.row.Profile, VM: c.row.VM}
		for _, h := range saved.Holds {
			if hold := e.store.RestoreHold(guest, h, c.row.Time.UnixNano()-c.rewound, expires); hold != nil {
				c.holds = append(c.holds, hold)
			}
		}
		e.callShard(c.vm()).put(c)
	}
	return nil
}

func (e *Engine) restoreAsks() error {
	err := e.journal.LoadState(askState, func(_, value []byte) error {
		a := new(ask)
		err := json.Unmarshal(value, a)
		if err == nil {
			a.Record.Expires = a.Record.Expires.Add(time.Duration(-e.rewound()))
			e.asks.add(a)
		}
		return err
	})
	return cmp.Or(err, e.journal.LoadState(waiverState, func(key, value []byte) error {
		until, _ := binary.Varint(value)
		e.asks.waive(string(key), max(until-e.rewound(), 1))
		return nil
	}))
}
