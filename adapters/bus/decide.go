package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

// Decide returns the engine's decision on e, which it does not change. With an
// error the decision is a block that carries the error's text. An event that
// the engine finds invalid, or is too busy for, is a block without an error.
//
// A lone call is sent at once. Calls that are ready together share a request,
// and so wait for its slowest decision, but never for another request. Model
// events, which wait for the engine's disk, share only with each other.
func (c *Client) Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error) {
	return c.exchange(ctx, e, false)
}

// Observe sends e to be counted and recorded, and asks for no decision. It
// returns once the event is handed to the connection, which says nothing of
// whether an engine got it. The engine decides it before any event that this
// client sends afterwards.
func (c *Client) Observe(ctx context.Context, e *events.SecurityEvent) error {
	_, err := c.exchange(ctx, e, true)
	return err
}

func (c *Client) exchange(ctx context.Context, e *events.SecurityEvent, observed bool) (events.Decision, error) {
	one, err := newCall(e, observed)
	if err == nil {
		err = c.enqueue(ctx, one)
	}
	if err != nil {
		return events.Refusal(err), unsent{err}
	}
	timer := timers.Get().(*time.Timer)
	defer timers.Put(timer)
	defer timer.Stop()
	timer.Reset(c.timeout)
	if err := c.await(ctx, one, timer.C); err != nil {
		c.queue.abandon(one)
		return events.Refusal(err), err
	}
	if strings.HasPrefix(one.decision.Error, "unknown ") {
		blameOlderEngine(&one.decision, e)
	}
	defer one.recycle()
	return one.decision, one.err
}

// blameOlderEngine says why an engine does not know a field or type that this release does.
func blameOlderEngine(d *events.Decision, e *events.SecurityEvent) {
	cause, _, _ := strings.Cut(d.Error, " (")
	if strings.HasPrefix(cause, "unknown field ") || strings.HasPrefix(cause, "unknown event type ") && slices.Contains(events.Types(), e.Type) {
		d.Error = "the engine is of an earlier release than this host, and must be upgraded first: " + cause
	}
}

// unsent makes an error an [adapters.ErrUnsent] too, and keeps its text.
type unsent struct{ error }

func (u unsent) Unwrap() []error { return []error{u.error, adapters.ErrUnsent} }

var timers = sync.Pool{New: func() any { return time.NewTimer(time.Hour) }}

// DecideBatch has any number of events decided in order, and always returns one
// decision for each. An event that cannot be encoded is blocked like any other
// invalid one. The error is the first failure to get a decision; the events that
// it left undecided are blocked with it. The time-out applies to each 1,024.
func (c *Client) DecideBatch(ctx context.Context, batch []*events.SecurityEvent) ([]events.Decision, error) {
	decisions := make([]events.Decision, len(batch))
	for next := 0; next < len(batch); {
		var calls []*call
		var places []int
		for size := 0; next < len(batch) && len(calls) < events.MaxBatch && size < events.MaxEventBytes; next++ {
			one, err := newCall(batch[next], false)
			if err != nil {
				decisions[next] = events.Refusal(err)
				continue
			}
			calls, places, size = append(calls, one), append(places, next), size+len(one.body)
		}
		part, err := c.decideAll(ctx, calls)
		for i, place := range places {
			decisions[place] = part[i]
		}
		if err != nil {
			for ; next < len(batch); next++ {
				decisions[next] = events.Refusal(err)
			}
			return decisions, err
		}
	}
	return decisions, nil
}

func (c *Client) decideAll(ctx context.Context, calls []*call) (decisions []events.Decision, first error) {
	timer := time.NewTimer(c.timeout)
	defer timer.Stop()
	stopped := c.enqueue(ctx, calls...)
	for _, one := range calls {
		if stopped == nil {
			stopped = c.await(ctx, one, timer.C)
		}
		if stopped == nil {
			decisions, first = append(decisions, one.decision), cmp.Or(first, one.err)
			one.recycle()
		} else {
			c.queue.abandon(one)
			decisions, first = append(decisions, events.Refusal(stopped)), cmp.Or(first, stopped)
		}
	}
	return decisions, first
}

func (c *Client) enqueue(ctx context.Context, calls ...*call) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := c.link.err(); err != nil {
		return err
	}
	return c.queue.add(calls)
}

// await returns nil once the call is done, whatever its outcome.
func (c *Client) await(ctx context.Context, one *call, timeout <-chan time.Time) error {
	select {
	case <-one.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-timeout:
		return c.timedOut()
	}
}

// newCall encodes e in the caller's goroutine, so a bad event fails alone.
func newCall(e *events.SecurityEvent, observed bool) (*call, error) {
	if e == nil {
		return nil, errors.New("the event is nil")
	}
	one := spareCalls.Get().(*call)
	body, err := e.AppendJSON(one.body)
	if err != nil {
		return nil, fmt.Errorf("the event cannot be written as JSON: %w", err)
	}
	if len(body) > events.MaxEventBytes {
		return nil, fmt.Errorf("the event is %d bytes long; the most is %d", len(body), events.MaxEventBytes)
	}
	one.body, one.observed, one.synced = body, observed, e.Type == events.ModelRequest || e.Type == events.ModelUsage
	return one, nil
}

var spareCalls = sync.Pool{New: func() any { return &call{body: make([]byte, 0, 192), done: make(chan struct{}, 1)} }}

// recycle is for a call that is done. An abandoned one may still get its answer.
func (c *call) recycle() {
	if cap(c.body) <= maxSharedEvent {
		*c = call{body: c.body[:0], done: c.done}
		spareCalls.Put(c)
	}
}

// parseDecisions reads the reply to a request of n events, into room if that is enough.
func parseDecisions(room []events.Decision, reply []byte, n int) ([]events.Decision, error) {
	decisions, isArray, err := events.ParseDecisions(slices.Grow(room[:0], n), reply)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the engine's reply cannot be read: %w", err)
	case isArray && len(decisions) != n:
		return nil, fmt.Errorf("the engine answered %d events with %d decisions", n, len(decisions))
	case isArray:
		return decisions, nil
	}
	decisions = decisions[:n]
	// One block answers a request that was refused whole.
	if n > 1 && decisions[0].Verdict != events.Block {
		return nil, fmt.Errorf("the engine answered %d events with one decision", n)
	}
	for i := range decisions {
		decisions[i] = decisions[0]
	}
	return decisions, nil
}
