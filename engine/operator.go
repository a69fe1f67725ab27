package engine

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// Reset gives the counters that pass the filter their whole allowance back, ends
// their locks, and returns how many there were. Holds in flight stay.
func (e *Engine) Reset(filter CounterFilter, by string) (int, error) {
	picked := slices.Collect(e.liveCounters(filter))
	if len(picked) == 0 {
		return 0, errors.New("no live counter matches (weir counters lists them)")
	}
	// The action is on disk first, so that nothing is ever reset unrecorded.
	if err := e.recordAction(by, "counters.reset", filter.detail("counters", strconv.Itoa(len(picked)))); err != nil {
		return 0, err
	}
	const countersPerWait = 1024
	for batch := range slices.Chunk(picked, countersPerWait) {
		var commit *ledger.Commit
		for _, c := range batch {
			commit, _ = e.amend(c.Guest, c.Claim(), (*budgets.Claim).Reset)
		}
		if err := commit.Wait(); err != nil {
			return 0, fmt.Errorf("the reset stopped part of the way: %w", err)
		}
	}
	return len(picked), nil
}

// Grant tops up the one counter that the filter picks, by an amount in its
// measure's own unit, and ends its lock. The top-up lasts to the end of the
// counter's period, or for one window when that slides: until is zero for ever.
func (e *Engine) Grant(filter CounterFilter, amount, by string) (c Counter, until time.Time, err error) {
	target, claim, err := e.onlyCounter(filter)
	if err != nil {
		return c, until, err
	}
	units, err := target.limit.parseAmount(amount)
	if err != nil {
		return c, until, err
	}
	c = target.limit.describeKey(target.Guest, claim.Values(), target.OfOneVM)
	if err := e.recordAction(by, "counters.grant", c.filter().detail("amount", string(sentence(nil).figure(target.limit, target.limit.show(units))))); err != nil {
		return c, until, err
	}
	commit, applied := e.amend(target.Guest, claim, func(claim *budgets.Claim) { until = timeOf(claim.Grant(units)) })
	if !applied {
		return c, until, errors.New("the counter has just expired, or its table is full; try again")
	}
	if now, _ := e.Counters(c.filter(), 1); len(now) > 0 {
		c = now[0]
	}
	return c, until, commit.Wait()
}

// onlyCounter finds the counter that a grant is for. It need not be live, if the
// filter gives its whole key.
func (e *Engine) onlyCounter(filter CounterFilter) (liveCounter, budgets.Claim, error) {
	const advice = "name one with its rule, corp, VM, limit name or key"
	switch live := slices.Collect(e.liveCounters(filter)); {
	case len(live) == 1:
		return live[0], live[0].Claim(), nil
	case len(live) > 1:
		return liveCounter{}, budgets.Claim{}, fmt.Errorf("%d counters match, and a grant is for one: %s", len(live), advice)
	}
	guest := budgets.Guest{Corp: cmp.Or(filter.Corp, events.Default), Profile: cmp.Or(filter.Profile, events.Default), VM: cmp.Or(filter.VM, events.Default)}
	given := filter.detail("corp", guest.Corp)
	var found []liveCounter
	var claim budgets.Claim
	for table, l := range e.policy.Load().byTable {
		key, whole := budgets.Key(nil).Start(guest.Corp), filter.Rule != "" && filter.picks(l) && l.Max != nil
		for _, name := range l.Spec.Per {
			value, ok := given[name]
			key, whole = key.Add(&e.seed, value, value), whole && ok
		}
		if ofOneVM := slices.Contains(l.Spec.Per, "vm"); whole && (ofOneVM || filter.VM == "") {
			found = append(found, newLiveCounter(l, budgets.Status{Guest: guest, OfOneVM: ofOneVM}))
			rate, _ := l.Max.Constant()
			claim = budgets.Claim{Table: table, Key: key, Max: rate, Burst: found[0].Max}
		}
	}
	if len(found) != 1 {
		return liveCounter{}, claim, fmt.Errorf("no counter matches: %s", advice)
	}
	return found[0], claim, nil
}

func (l *limit) parseAmount(text string) (int64, error) {
	if l.Spec.Measure == budgets.Steps {
		return 0, errors.New("the counter is a rule's progress through its steps, which can be reset but not topped up")
	}
	if strings.Contains(text, "$") && l.Spec.Measure != budgets.Cost {
		return 0, fmt.Errorf("the counter measures %s, not money", l.Spec.Measure)
	}
	unit, size, err := l.Spec.Measure.Unit(text)
	if err != nil {
		return 0, err
	}
	// Billionths are fine enough for every measure, but not wide enough for tokens or bytes.
	number, amount := strings.TrimSuffix(text, unit), new(big.Rat)
	if whole, err := strconv.ParseInt(strings.ReplaceAll(number, "_", ""), 10, 64); err == nil {
		amount.SetInt64(whole)
	} else if billionths, err := events.ParseUSD(number); err == nil {
		amount.SetFrac64(int64(billionths), int64(events.Dollar))
	}
	amount.Mul(amount, big.NewRat(size, 1)).Mul(amount, big.NewRat(l.Spec.Measure.Scale(), 1))
	if amount.Sign() <= 0 || !amount.IsInt() || !amount.Num().IsInt64() {
		return 0, fmt.Errorf("%q is not an amount of %s above zero", text, l.Spec.Measure)
	}
	return amount.Num().Int64(), nil
}

// amend changes one counter and queues its new state.
func (e *Engine) amend(guest budgets.Guest, claim budgets.Claim, change func(*budgets.Claim)) (commit *ledger.Commit, applied bool) {
	claims := []budgets.Claim{claim}
	txn := e.store.Begin(guest, claims, e.clock().UnixNano())
	defer txn.End()
	if claims[0].Err != nil {
		return nil, false
	}
	change(&claims[0])
	record, exists := txn.Record(&claims[0])
	if !exists {
		return nil, false
	}
	return e.append(ledger.Entry{State: []ledger.State{ledger.State(record)}}), true
}

func (e *Engine) recordAction(by, action string, detail map[string]string) error {
	err := e.Err()
	if err == nil {
		err = e.append(ledger.Entry{Actions: []ledger.Action{{Time: e.clock().UTC(), By: cmp.Or(by, "operator"), Action: action, Detail: detail}}}).Wait()
	}
	if err != nil {
		return fmt.Errorf("nothing was changed, because the ledger cannot record it: %w", err)
	}
	return nil
}

// detail is what the filter names, with one more entry.
func (f CounterFilter) detail(name, value string) map[string]string {
	detail := map[string]string{"corp": f.Corp, "profile": f.Profile, "vm": f.VM, "rule": f.Rule, "name": f.Name, name: value}
	maps.DeleteFunc(detail, func(_, value string) bool { return value == "" })
	maps.Copy(detail, f.Key)
	return detail
}

func (c Counter) filter() CounterFilter {
	return CounterFilter{Corp: c.Corp, VM: c.VM, Rule: c.Rule, Name: cmp.Or(c.Limit, c.Measure), Key: c.Key}
}
