package engine

import (
	"github.com/go-json-experiment/json"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

// Standby keeps in memory the counters of a ledger that follows another engine, so
// that [New] need not load them. The zero value has none. It is not safe for
// concurrent use.
type Standby struct {
	// store is nil unless it equals the ledger.
	store *budgets.Store
	// stale deletes the counters that have outlived their tables.
	stale []ledger.State
	stamp stamp
}

// Load replaces what the standby has with what the ledger has.
func (s *Standby) Load(l *ledger.Ledger) error {
	*s = Standby{}
	if err := l.LoadState(stampState, func(_, value []byte) error { return json.Unmarshal(value, &s.stamp) }); err != nil {
		return err
	}
	store := budgets.NewStore()
	stale, err := loadCounters(l, store)
	if err == nil {
		s.store, s.stale = store, stale
	}
	return err
}

// Follow takes the state of the ledger's next entry. If it returns false, the
// standby has nothing until the next Load.
func (s *Standby) Follow(state []ledger.State) bool {
	for _, piece := range state {
		if s.store != nil && !s.follow(piece) {
			*s = Standby{}
		}
	}
	return s.store != nil
}

func (s *Standby) follow(piece ledger.State) bool {
	switch piece.Kind {
	case budgets.TableRecord, budgets.CounterRecord:
		return s.store.Follow(budgets.Record(piece)) == nil
	case stampState:
		// When all state moves back in time, the store's latest charge is wrong.
		before := s.stamp.Time
		return json.Unmarshal(piece.Value, &s.stamp) == nil && s.stamp.Time >= before
	}
	return true
}

// restoreCounters takes the standby's counters, and leaves it none: once an engine
// has used them they may be ahead of the ledger.
func (e *Engine) restoreCounters(standby *Standby) (err error) {
	var warm Standby
	if standby != nil {
		warm, *standby = *standby, Standby{}
	}
	stale := warm.stale
	if warm.store != nil && e.rewound() == 0 {
		e.store = warm.store
	} else if stale, err = loadCounters(e.journal, e.store); err != nil {
		return err
	}
	if len(stale) > 0 {
		e.append(ledger.Entry{State: stale})
	}
	return nil
}
