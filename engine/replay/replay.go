// Package replay runs recorded events through an engine of their own, on the
// events' clock, and through a second one to compare two sets of rules. It touches
// no live state, writes no ledger, and needs no more memory for a longer input.
package replay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/internal/eventcopy"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// tidyEvery is how many events pass between sweeps of expired keys.
const tidyEvery = 16_384

// Config is what a replay judges by.
type Config struct {
	Rules *rules.Set
	// Baseline, if not nil, is the rules to compare with. They keep counters of
	// their own.
	Baseline *rules.Set
	// Prices is nil for the built-in table.
	Prices *prices.Table
}

// Replay is one pass over recorded events. It is not safe for concurrent use.
type Replay struct {
	current, baseline *side
	changes           changeTally
	omitted           omissions
	now, from, to     time.Time
}

// Step is what came of one line. It is valid until the next is yielded.
type Step struct {
	// Event is as the rules saw it, and nil for a bad line.
	Event    *events.SecurityEvent
	Decision events.Decision
	// Change is nil unless the baseline's verdict is another.
	Change *Change
	// CaughtUp says that no further line is ready, so output should be flushed.
	CaughtUp bool
}

// New returns a replay with empty counters.
func New(cfg Config) (r *Replay, err error) {
	r = &Replay{now: time.Unix(0, 0)}
	setup := engine.Config{Rules: cfg.Rules, Prices: cfg.Prices, Normalized: true, Peaks: true, Clock: func() time.Time { return r.now }}
	if r.current, err = newSide(setup); err == nil && cfg.Baseline != nil {
		setup.Rules, setup.Peaks = cfg.Baseline, false
		r.baseline, err = newSide(setup)
	}
	return r, err
}

// All decides every event of a file: what an [events.Reader] takes, a recording or a
// Zeek dns.log, gzipped or not. Time never runs backwards, in a file or from one to
// the next: an earlier or absent time counts as the latest seen.
//
// A bad line yields a block with an [*events.LineError], and the replay goes on.
// Any other error is the last. If the loop ends early, a read of in may still be
// in progress.
func (r *Replay) All(ctx context.Context, name string, in io.Reader) iter.Seq2[*Step, error] {
	return func(yield func(*Step, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		batches, step := decode(ctx, name, in, &r.omitted), new(Step)
		for {
			var batch *batch
			select {
			case batch = <-batches:
			case <-ctx.Done():
			}
			if err := ctx.Err(); err != nil {
				yield(new(Step), err)
				return
			}
			if batch == nil {
				return
			}
			for i, l := range batch.lines {
				err := r.take(step, name, l)
				step.CaughtUp = i == len(batch.lines)-1 && len(batches) == 0
				if !yield(step, err) {
					return
				}
			}
			batch.recycle()
		}
	}
}

func (r *Replay) take(step *Step, name string, l line) error {
	*step = Step{}
	err := l.err
	if err == nil {
		if r.decide(step, l.event); step.Decision.Error == "" {
			step.Event = l.event
			if step.Change != nil {
				step.Change.File, step.Change.Line = name, l.number
			}
			return nil
		}
		err = &events.LineError{File: name, Line: l.number, Item: l.item, Err: errors.New(step.Decision.Error)}
	}
	if _, badLine := errors.AsType[*events.LineError](err); badLine {
		step.Decision = events.Refusal(err)
		r.current.count(&step.Decision)
		if r.baseline != nil {
			r.baseline.count(&step.Decision)
		}
	}
	return err
}

// decide counts the event only if it is valid.
func (r *Replay) decide(step *Step, ev *events.SecurityEvent) {
	earlier, dated := r.now, !ev.Time.IsZero()
	if ev.Time.After(r.now) {
		r.now = ev.Time
	}
	var twin *events.SecurityEvent
	if r.baseline != nil {
		twin = eventcopy.Of(ev)
	}
	if step.Decision = r.current.engine.Decide(ev); step.Decision.Error != "" {
		r.now = earlier
		return
	}
	if dated {
		r.from, r.to = cmp.Or(r.from, ev.Time), ev.Time
	}
	r.current.count(&step.Decision)
	if twin == nil {
		return
	}
	before := r.baseline.engine.Decide(twin)
	if r.baseline.count(&before); before.Verdict != step.Decision.Verdict {
		step.Change = newChange(ev, &before, &step.Decision)
		r.changes.add(step.Change, r.Events())
	}
}

// Events is the number of events so far.
func (r *Replay) Events() int64 { return r.current.outcome.Events }
