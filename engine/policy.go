package engine

import (
	"cmp"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

// policy is a rule set tied to its key tables. An event sees one policy from
// start to end.
type policy struct {
	// generation grows with each rule set that brings a limit in, across restarts.
	generation int
	set        *rules.Set
	rules      []*rule // by Index
	byTable    map[*budgets.Table]*limit
	// sequences holds the rules with an after, by the types that they judge or follow.
	sequences map[events.Type][]*rule
}

type rule struct {
	*rules.Rule
	limits []*limit
	// lockOnly keeps the locks of a rule that has a lock and no limits.
	lockOnly *limit
	// sequence is nil for a rule without an after.
	sequence *sequence
	// settles says that the rule sees model.request, so that its tokens and cost
	// limits get their usage through holds.
	settles bool
	counts  *ruleCounts
	// matchesSize and countsSize say that its match, and the rest of it, read http.bytes.
	matchesSize, countsSize bool
}

// ruleCounts outlives a reload that keeps the rule.
type ruleCounts struct{ matches, errors, locks atomic.Int64 }

type limit struct {
	*rules.Limit
	rule   *rule
	table  *budgets.Table
	window string
	// since is the generation that brought the limit in.
	since int
	peak  atomic.Pointer[peak]
}

func (r *rule) asks() bool { return !r.Shadow && r.Action == events.ActionAsk }

// Rules returns the rule set in force.
func (e *Engine) Rules() *rules.Set { return e.policy.Load().set }

// SetRules puts another rule set in force, atomically. A limit that keeps its
// rule id, name, measure and key keeps its counters, holds and locks.
func (e *Engine) SetRules(set *rules.Set) error {
	e.saving.Lock()
	defer e.saving.Unlock()

	now := e.clock()
	if e.policy.Load() != nil {
		// What fell due under the old rules is theirs.
		e.expireHolds(now.UnixNano())
	}
	p := &policy{set: set, byTable: map[*budgets.Table]*limit{}}
	kept := map[string]*ruleCounts{}
	old := cmp.Or(e.policy.Load(), new(policy))
	for _, r := range old.rules {
		kept[r.ID] = r.counts
	}
	var limits []*limit
	for _, compiled := range set.Rules() {
		r := newRule(compiled, kept[compiled.ID])
		p.rules, limits = append(p.rules, r), append(limits, r.limits...)
		if r.lockOnly != nil {
			limits = append(limits, r.lockOnly)
		}
		if r.After != nil {
			r.sequence = newSequence(r)
			limits = append(limits, r.sequence.progress)
			p.addSequence(r)
		}
	}
	specs := make([]budgets.Spec, len(limits))
	for i, l := range limits {
		if specs[i] = l.Spec; l.Spec.Window.Kind == budgets.GCRA {
			specs[i].Rate, _ = l.Max.Constant()
		}
	}
	tables, err := e.store.ConfigureAt(now.UnixNano(), specs, func(records []budgets.Record) {
		e.append(ledger.Entry{State: stateOf(records), Actions: []ledger.Action{{
			Time: now.UTC(), By: "engine", Action: "rules.load",
			Detail: map[string]string{"revision": set.Revision(), "rules": strconv.Itoa(len(p.rules))},
		}}})
	})
	if err != nil {
		return err
	}
	e.advanceGenerations(tables)
	p.generation = e.generations.Latest
	for i, l := range limits {
		l.table, p.byTable[tables[i]], l.since = tables[i], l, e.generations.Since[tables[i].ID()]
	}
	e.policy.Store(p)
	return nil
}

func newRule(compiled *rules.Rule, counts *ruleCounts) *rule {
	if counts == nil {
		counts = new(ruleCounts)
	}
	r := &rule{Rule: compiled, counts: counts, settles: slices.Contains(compiled.Events, events.ModelRequest)}
	r.matchesSize, r.countsSize = compiled.Reads("http.bytes")
	for _, l := range compiled.Limits {
		window := l.Spec.Window.String()
		if l.Spec.Measure == budgets.Concurrent {
			window = ""
		}
		r.limits = append(r.limits, &limit{Limit: l, rule: r, window: window})
	}
	if len(r.limits) == 0 && r.Lock > 0 {
		spec := budgets.Spec{
			Rule: r.ID, Name: "(lock)", Measure: budgets.Count,
			Window:  budgets.Window{Kind: budgets.Fixed, Nanos: int64(r.Lock)},
			MaxKeys: r.MaxKeys, MaxTotalKeys: r.MaxTotalKeys, EvictOldest: r.EvictOldest,
		}
		for _, expr := range r.Per {
			spec.Per = append(spec.Per, expr.String())
		}
		r.lockOnly = &limit{Limit: &rules.Limit{Spec: spec, Per: r.Per}, rule: r}
	}
	return r
}
