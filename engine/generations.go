package engine

import (
	"maps"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/ledger"
)

// generations says which limits came into force after a call was judged, and so
// have yet to be charged for it. It is saved, because a restart brings none in.
type generations struct {
	Latest int `json:"latest"`
	// Since gives each table in force the generation that brought it in.
	Since map[uint64]int `json:"since"`
}

// advanceGenerations notes the tables that are now in force. Its record is queued
// ahead of any call's that is judged by them.
func (e *Engine) advanceGenerations(tables []*budgets.Table) {
	old := e.generations
	next := generations{Latest: old.Latest, Since: make(map[uint64]int, len(tables))}
	for _, t := range tables {
		since, kept := old.Since[t.ID()]
		if !kept {
			since, next.Latest = old.Latest+1, old.Latest+1
		}
		next.Since[t.ID()] = since
	}
	if e.generations = next; !maps.Equal(old.Since, next.Since) {
		value, _ := json.Marshal(next) // numbers cannot fail
		e.append(ledger.Entry{State: []ledger.State{{Kind: policyState, Key: []byte("generations"), Value: value}}})
	}
}

func (e *Engine) restoreGenerations() error {
	return e.journal.LoadState(policyState, func(_, value []byte) error { return json.Unmarshal(value, &e.generations) })
}
