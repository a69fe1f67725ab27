package engine

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// The ways that an answer can fail, other than for the ledger.
var (
	ErrNoSuchAsk = errors.New("no such ask")
	ErrAnswered  = errors.New("the ask is already answered")
)

const (
	// waiterLease is how long a waiter counts as present after it last asked.
	waiterLease = 15 * time.Second
	maxWaiters  = 1024 // on one ask
	// transferWaiver is the span of an approval of bytes that names none. One event is
	// only a slice of a transfer, and the next would ask again at once.
	transferWaiver = 10 * time.Minute
)

// Asks returns the pending asks, oldest first. It reads memory only.
func (e *Engine) Asks() []events.AskRecord {
	e.tidyAsks(e.clock().UnixNano())
	e.asks.Lock()
	pending := make([]events.AskRecord, 0, e.asks.openCount)
	for _, open := range e.asks.open {
		for _, a := range open {
			if a.Record.Status == events.AskPending {
				pending = append(pending, a.Record)
			}
		}
	}
	e.asks.Unlock()
	slices.SortFunc(pending, func(a, b events.AskRecord) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.ID, b.ID)) })
	return pending
}

// pendingAsk finds an ask that can still be answered. The caller holds the lock.
func (e *Engine) pendingAsk(id string, now int64) (*ask, error) {
	a := e.asks.byID[strings.ToUpper(strings.TrimSpace(id))]
	if a == nil {
		return nil, fmt.Errorf("%w: %.64q is unknown, or ended long ago", ErrNoSuchAsk, id)
	}
	e.expireAsks(a.vm(), now)
	switch {
	case a.answering:
		return nil, ErrAnswered
	case a.Record.Status != events.AskPending:
		return nil, fmt.Errorf("%w: %s by %s", ErrAnswered, a.Record.Status, a.Record.By)
	}
	return a, nil
}

// Deny refuses an ask, and all that wait on it.
func (e *Engine) Deny(id, by string) (events.AskRecord, error) {
	now := e.clock().UnixNano()
	e.asks.Lock()
	a, err := e.pendingAsk(id, now)
	if err != nil {
		e.asks.Unlock()
		return events.AskRecord{}, err
	}
	commit, record := e.denyAsk(a, cmp.Or(by, "operator"), now), a.Record
	e.asks.Unlock()
	// A denial holds whether or not the ledger has it yet; its row stays queued.
	_ = commit.Wait()
	return record, nil
}

// Approve lets one event identical to the ask's be decided with the ask's rules
// waived. With a span it also waives them for their keys for that long. Nothing
// is released until the approval is on disk.
func (e *Engine) Approve(id, by string, span time.Duration) (events.AskRecord, error) {
	if span < 0 || span > budgets.MaxWindow {
		return events.AskRecord{}, fmt.Errorf("a rule cannot be waived for %s", span)
	}
	t, now := &e.asks, e.clock().UTC()
	t.Lock()
	defer t.Unlock()
	a, err := e.pendingAsk(id, now.UnixNano())
	if err != nil {
		return events.AskRecord{}, err
	}
	if e := a.Record.Event; span == 0 && e != nil && e.Net != nil {
		span = transferWaiver
	}
	approved := *a
	record := &approved.Record
	record.Status, record.By, record.Answered, record.Expires = events.AskApproved, cmp.Or(by, "operator"), now, now.Add(t.timeout)
	waivers := map[string]int64{}
	if span > 0 {
		record.WaivedUntil = now.Add(span)
		for _, key := range a.Keys {
			waivers[string(key)] = max(record.WaivedUntil.UnixNano(), t.waivers[string(key)])
		}
	}
	if err = e.Err(); err == nil {
		commit := e.saveAsk(&approved, true, waiverStates(waivers, waivers)...)
		a.answering = true
		t.Unlock()
		err = commit.Wait()
		t.Lock()
		if a.answering = false; err != nil {
			// The failed entry is still queued, so another must undo it.
			e.saveAsk(a, true, waiverStates(waivers, t.waivers)...)
		}
	}
	if err != nil {
		return events.AskRecord{}, fmt.Errorf("the ask is still pending, because the ledger cannot record an approval: %w", err)
	}
	record.Count = a.Record.Count
	a.Record = *record
	t.granted.Add(1)
	for key, until := range waivers {
		t.waive(key, until)
	}
	close(a.answered)
	return a.Record, nil
}

func (t *askTable) waive(key string, until int64) {
	if t.waivers[key] == 0 {
		t.granted.Add(1)
	}
	t.waivers[key] = max(t.waivers[key], until)
}

// waiverStates stores some keys with the times that they have in from.
func waiverStates(keys, from map[string]int64) (states []ledger.State) {
	for key := range keys {
		state := ledger.State{Kind: waiverState, Key: []byte(key)}
		if from[key] != 0 {
			state.Value = binary.AppendVarint(nil, from[key])
		}
		states = append(states, state)
	}
	return states
}

// deserted reports whether the ask has had waiters, and has lost them all. One
// that never had any, such as a DNS query's, runs to its time-out.
func (a *ask) deserted(now int64) bool {
	for waiter, until := range a.waiters {
		if until <= now {
			delete(a.waiters, waiter)
		}
	}
	return a.waiters != nil && len(a.waiters) == 0
}

// Await is a host's wait for the answer to one of its corp's asks. It returns when
// there is one or when ctx ends, which must be within a few seconds. An ask that
// is not known counts as denied.
func (e *Engine) Await(ctx context.Context, corp string, wait events.AskWait) events.AskState {
	t, now := &e.asks, e.clock().UnixNano()
	t.Lock()
	defer t.Unlock()
	a := t.byID[wait.Ask]
	if a == nil || a.Record.Corp != corp {
		return events.AskState{Status: events.AskDenied}
	}
	if _, known := a.waiters[wait.Waiter]; !known && (len(a.waiters) >= maxWaiters || len(wait.Waiter) > 64) {
		return events.AskState{Error: fmt.Sprintf("an ask takes %d waiters, with names of up to 64 bytes", maxWaiters)}
	}
	if a.waiters == nil {
		a.waiters = map[string]int64{}
	}
	// A poll that was sent before a leave may be handled after it, so the leave is
	// remembered.
	if wait.Leave {
		if a.left == nil {
			a.left = map[string]bool{}
		}
		if delete(a.waiters, wait.Waiter); len(a.left) < maxWaiters {
			a.left[wait.Waiter] = true
		}
		if a.deserted(now) {
			e.abandon(a, now)
		}
	} else if !a.left[wait.Waiter] {
		a.waiters[wait.Waiter] = now + int64(waiterLease)
		e.expireAsks(a.vm(), now)
		t.Unlock()
		select {
		case <-a.answered:
		case <-ctx.Done():
		}
		t.Lock()
	}
	return events.AskState{Status: a.Record.Status, TimedOut: a.Record.By == events.ByTimeout}
}
