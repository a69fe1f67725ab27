package asks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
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

// Pending returns the pending asks, oldest first. It reads memory only.
func (t *Table) Pending(now int64) []events.AskRecord {
	t.Tidy(now)
	t.mu.Lock()
	list := make([]events.AskRecord, 0, t.openCount)
	for _, open := range t.open {
		for _, a := range open {
			if a.State == pending || a.State == approving {
				list = append(list, a.Record)
			}
		}
	}
	t.mu.Unlock()
	slices.SortFunc(list, func(a, b events.AskRecord) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.ID, b.ID)) })
	return list
}

// pendingAsk finds an ask that can still be answered. The caller holds the lock.
func (t *Table) pendingAsk(id string, now int64) (*ask, error) {
	a := t.byID[strings.ToUpper(strings.TrimSpace(id))]
	if a == nil {
		return nil, fmt.Errorf("%w: %.64q is unknown, or ended long ago", ErrNoSuchAsk, id)
	}
	t.expire(a.vm(), now)
	switch {
	case a.State == approving:
		return nil, ErrAnswered
	case a.State != pending:
		return nil, fmt.Errorf("%w: %s by %s", ErrAnswered, a.Record.Status, a.Record.By)
	}
	return a, nil
}

// Deny refuses an ask, and all that wait on it.
func (t *Table) Deny(id, by string, now int64) (events.AskRecord, error) {
	t.mu.Lock()
	a, err := t.pendingAsk(id, now)
	if err != nil {
		t.mu.Unlock()
		return events.AskRecord{}, err
	}
	commit, record := t.deny(a, cmp.Or(by, "operator"), now), a.Record
	t.mu.Unlock()
	// A denial holds whether or not the ledger has it yet; its row stays queued.
	_ = commit.Wait()
	return record, nil
}

// Approve lets one event identical to the ask's be decided with the ask's rules
// waived. With a span it also waives them for their keys for that long. Nothing
// is released until the approval is on disk.
func (t *Table) Approve(id, by string, span time.Duration, now time.Time) (events.AskRecord, error) {
	if span < 0 || span > budgets.MaxWindow {
		return events.AskRecord{}, fmt.Errorf("a rule cannot be waived for %s", span)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	a, err := t.pendingAsk(id, now.UnixNano())
	if err != nil {
		return events.AskRecord{}, err
	}
	if e := a.Record.Event; span == 0 && e != nil && e.Net != nil {
		span = transferWaiver
	}
	answered := ask{State: approved, Record: a.Record, Print: a.Print, Keys: a.Keys}
	record := &answered.Record
	record.Status, record.By, record.Answered, record.Expires = events.AskApproved, cmp.Or(by, "operator"), now, now.Add(t.timeout)
	waivers := map[string]int64{}
	if span > 0 {
		record.WaivedUntil = now.Add(span)
		for _, key := range a.Keys {
			waivers[string(key)] = max(record.WaivedUntil.UnixNano(), t.waivers[string(key)])
		}
	}
	if t.journal != nil {
		err = t.journal.Err()
	}
	if err == nil {
		commit := t.save(&answered, waiverStates(waivers, waivers)...)
		t.move(a, approving)
		t.mu.Unlock()
		err = commit.Wait()
		t.mu.Lock()
		if t.move(a, pending); err != nil {
			// The failed entry is still queued, so another must undo it.
			t.save(a, waiverStates(waivers, t.waivers)...)
		}
	}
	if err != nil {
		return events.AskRecord{}, fmt.Errorf("the ask is still pending, because the ledger cannot record an approval: %w", err)
	}
	record.Count = a.Record.Count
	a.Record = *record
	for key, until := range waivers {
		t.waive(key, until)
	}
	t.move(a, approved)
	return a.Record, nil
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
func (t *Table) Await(ctx context.Context, corp string, wait events.AskWait, now int64) events.AskState {
	t.mu.Lock()
	defer t.mu.Unlock()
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
			t.abandon(a, now)
		}
	} else if !a.left[wait.Waiter] {
		a.waiters[wait.Waiter] = now + int64(waiterLease)
		t.expire(a.vm(), now)
		t.mu.Unlock()
		select {
		case <-a.answered:
		case <-ctx.Done():
		}
		t.mu.Lock()
	}
	return events.AskState{Status: a.Record.Status, TimedOut: a.Record.By == events.ByTimeout}
}
