package engine

import (
	"slices"
	"sync/atomic"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
)

var (
	eventTypes = events.Types()
	verdicts   = [...]events.Verdict{events.Allow, events.Ask, events.Block}
)

// stripe counts decisions by type and verdict. Each run has one, so that cores
// do not fight over a cache line.
type stripe [16][len(verdicts)]atomic.Int64

func (s *stripe) count(t events.Type, v events.Verdict) {
	s[slices.Index(eventTypes, t)][slices.Index(verdicts[:], v)].Add(1)
}

type counts struct {
	stripes [32]stripe
	handed  atomic.Uint32

	invalid, holdsExpired, unknownModels, spent atomic.Int64
	holdsCutShort, callsCutShort, foldsCutShort atomic.Int64
}

func (c *counts) nextStripe() *stripe { return &c.stripes[int(c.handed.Add(1))%len(c.stripes)] }

// Stats is what an engine has done since it started, and how full it is.
type Stats struct {
	// Decisions counts valid events by type and verdict, and Invalid the rest.
	Decisions map[events.Type]map[events.Verdict]int64 `json:"decisions"`
	Invalid   int64                                    `json:"invalid"`
	Rules     []RuleStats                              `json:"rules"`
	// Spent is the cost of the calls that have finished. It falls when late usage
	// corrects an estimate.
	Spent events.USD `json:"spent_usd"`
	// Holds is the number of calls in flight, and HoldsExpired of those that
	// nobody settled.
	Holds        int64 `json:"holds"`
	HoldsExpired int64 `json:"holds_expired"`
	// Asks is the number pending or approved and unused, and AsksRefused of the
	// events blocked because there was no room for another.
	Asks        int64 `json:"asks"`
	AsksRefused int64 `json:"asks_refused"`
	// UnknownModels counts the calls settled at the fallback price.
	UnknownModels int64 `json:"unknown_models"`
	// These count what a full table has ended early: a hold, the memory of a
	// finished call, a cooldown.
	HoldsCutShort int64 `json:"holds_cut_short"`
	CallsCutShort int64 `json:"calls_cut_short"`
	FoldsCutShort int64 `json:"folds_cut_short"`
}

// RuleStats is what one rule in force has done.
type RuleStats struct {
	ID      string `json:"id"`
	Matches int64  `json:"matches"`
	Errors  int64  `json:"errors"`
	// Locks counts those placed, and Locked the keys that are locked now.
	Locks  int64 `json:"locks"`
	Locked int64 `json:"locked"`
	// Keys adds up the tables of the rule's limits.
	Keys budgets.TableStats `json:"tables"`
}

// Stats reads memory only.
func (e *Engine) Stats() Stats {
	s := Stats{
		Decisions: map[events.Type]map[events.Verdict]int64{},
		Invalid:   e.stats.invalid.Load(), HoldsExpired: e.stats.holdsExpired.Load(),
		HoldsCutShort: e.stats.holdsCutShort.Load(), CallsCutShort: e.stats.callsCutShort.Load(),
		FoldsCutShort: e.stats.foldsCutShort.Load(), UnknownModels: e.stats.unknownModels.Load(),
		Spent: events.USD(e.stats.spent.Load()),
	}
	for t, eventType := range eventTypes {
		s.Decisions[eventType] = map[events.Verdict]int64{}
		for v, verdict := range verdicts {
			for i := range e.stats.stripes {
				s.Decisions[eventType][verdict] += e.stats.stripes[i][t][v].Load()
			}
		}
	}
	for shard := range e.calls.Shards() {
		s.Holds += int64(shard.OpenCount())
	}
	s.Asks, s.AsksRefused = e.asks.Counts()
	p := e.policy.Load()
	for _, r := range p.rules {
		s.Rules = append(s.Rules, RuleStats{ID: r.ID, Matches: r.counts.matches.Load(), Errors: r.counts.errors.Load(), Locks: r.counts.locks.Load()})
	}
	for table, l := range p.byTable {
		if l.rule.Lock > 0 {
			s.Rules[l.rule.Index].Locked += e.store.Locked(table, e.clock().UnixNano())
		}
		sum, t := &s.Rules[l.rule.Index].Keys, table.Stats()
		sum.Keys, sum.Expired, sum.Evicted = sum.Keys+t.Keys, sum.Expired+t.Expired, sum.Evicted+t.Evicted
		sum.MaxKeys += t.MaxKeys
		sum.Overflowed, sum.Refused = sum.Overflowed+t.Overflowed, sum.Refused+t.Refused
	}
	return s
}
