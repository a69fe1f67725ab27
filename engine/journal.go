package engine

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/ledger"
)

// The kinds of state that the engine keeps beside those of package budgets.
const (
	seedState   = "seed"
	policyState = "policy"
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

// saveCall adds a call to the entry, which makes the event durable.
func (r *run) saveCall(c *calls.Call) {
	if r.journal != nil {
		r.entry.Calls, r.entry.State = append(r.entry.Calls, c.Row), append(r.entry.State, c.Record())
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
func (e *Engine) restore(standby *Standby) error {
	rand.Read(e.seed[:])
	if e.journal == nil {
		return nil
	}
	if err := e.restoreSeed(); err != nil {
		return fmt.Errorf("restoring the hash seed: %w", err)
	}
	if err := e.restoreCounters(standby); err != nil {
		return fmt.Errorf("restoring counters: %w", err)
	}
	if err := e.restoreGenerations(); err != nil {
		return fmt.Errorf("restoring when each limit came into force: %w", err)
	}
	if err := e.calls.Restore(e.journal, e.store, e.rewound()); err != nil {
		return fmt.Errorf("restoring model calls: %w", err)
	}
	if err := e.asks.Restore(e.rewound()); err != nil {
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

// loadCounters returns the deletions of those that have outlived their tables.
func loadCounters(journal *ledger.Ledger, store *budgets.Store) (stale []ledger.State, err error) {
	for _, kind := range []string{budgets.TableRecord, budgets.CounterRecord} {
		err := journal.LoadState(kind, func(key, value []byte) error {
			err := store.Restore(budgets.Record{Kind: kind, Key: key, Value: value})
			if errors.Is(err, budgets.ErrNoTable) {
				stale = append(stale, ledger.State{Kind: kind, Key: slices.Clone(key)})
				return nil
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return stale, nil
}

func (r *run) saveCounters(txn *budgets.Txn) {
	for i := range r.claims {
		if r.journal == nil || !r.checks[i].save {
			continue
		}
		if record, exists := txn.Record(&r.claims[i]); exists {
			r.entry.State = append(r.entry.State, ledger.State(record))
		}
	}
}
