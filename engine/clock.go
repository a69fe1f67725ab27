package engine

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine/internal/steady"
	"github.com/weir/weir/ledger"
)

const (
	// longestStop is the longest time between two runs that a start takes on trust.
	// A longer one may be a wrong clock, which would end every window.
	longestStop = 72 * time.Hour
	// notableStop is the time between two runs from which a start reports it.
	notableStop = time.Hour
	// stampEvery is how often an idle engine saves the time.
	stampEvery = time.Minute
)

// LiveClock sets up the clock of an engine that has no [Config.Clock].
type LiveClock struct {
	// System is the time of day. Nil means [time.Now].
	System func() time.Time
	// Trust starts at the system's time whatever the journal says. If that is
	// earlier, all saved state moves back with it, and keeps the time it had left.
	Trust bool
	// OnJump, if not nil, is told how far the engine's time has jumped.
	OnJump func(by time.Duration)
	// OnHealth, if not nil, is told when the two clocks begin to differ, and with nil
	// when they agree again.
	OnHealth func(error)
}

// stamp is the latest time that the journal has seen, and the number of the
// checkpoint that saved it.
type stamp struct {
	Time       int64 `json:"time"`
	Checkpoint int64 `json:"checkpoint"`
}

// timekeeping is what only an engine on a live clock has.
type timekeeping struct {
	LiveClock
	steady *steady.Clock
	// stamp is the last one saved, and committed the journal's count of entries then.
	stamp     stamp
	committed int64
	// rewind is how far the restored state moves back.
	rewind int64
	lost   error
	// differed is what OnHealth was last told.
	differed bool
}

// loadStamp comes before any other state is restored.
func (e *Engine) loadStamp() error {
	t := e.live
	if t.System == nil {
		t.System = time.Now
	}
	if e.journal == nil {
		return nil
	}
	if err := e.journal.LoadState(stampState, func(_, value []byte) error { return json.Unmarshal(value, &t.stamp) }); err != nil {
		return fmt.Errorf("restoring the clock: %w", err)
	}
	if missing := e.journal.Witnessed() - t.stamp.Checkpoint; missing > 0 {
		since := time.Unix(0, t.stamp.Time).UTC().Format(time.RFC3339)
		t.lost = fmt.Errorf("the ledger has lost writes from after %s, so budgets may have forgotten use (was ledger.db-wal cut or removed?)", since)
		e.append(ledger.Entry{Actions: []ledger.Action{{Time: t.System().UTC(), By: "engine", Action: "ledger.loss", Detail: map[string]string{"after": since}}}})
	}
	if t.Trust {
		t.rewind = max(t.stamp.Time-t.System().UnixNano(), 0)
		e.store.Rewind(t.rewind)
	}
	return nil
}

// startClock starts no earlier than anything in the restored state.
func (e *Engine) startClock() error {
	t, began := e.live, time.Now()
	now, last := t.System().Round(0), time.Unix(0, max(t.stamp.Time-t.rewind, e.store.Latest()))
	stopped, known := now.Sub(last), t.stamp.Time != 0
	if stopped < 0 || known && stopped > longestStop && !t.Trust {
		now, stopped = last, 0
	}
	t.steady = steady.New(now, t.System, func() time.Duration { return time.Since(began) })
	e.clock = t.steady.Now
	t.reportHealth()
	if e.journal == nil {
		return nil
	}
	entry := ledger.Entry{State: []ledger.State{e.nextStamp()}}
	if t.rewind == 0 {
		if e.append(entry); known && stopped > notableStop {
			e.noteJump(stopped)
		}
		return nil
	}
	// One entry, so that a crash cannot leave state on both sides of the move.
	entry.State = append(entry.State, e.wholeState()...)
	if err := e.append(entry).Wait(); err != nil {
		return fmt.Errorf("moving the saved state back in time: %w", err)
	}
	e.noteJump(time.Duration(-t.rewind))
	return nil
}

// rewound is how far the times of saved state move back as it is restored.
func (e *Engine) rewound() int64 {
	if e.live == nil {
		return 0
	}
	return e.live.rewind
}

// wholeState is every piece that has a time in it. The engine is not yet in use.
func (e *Engine) wholeState() []ledger.State {
	var counters collector
	_ = e.store.Checkpoint(&counters) // only its saver can fail it
	state := stateOf(counters)
	for shard := range e.calls.Shards() {
		for c := range shard.All {
			state = append(state, c.Record())
		}
	}
	return append(state, e.asks.State()...)
}

type collector []budgets.Record

func (c *collector) Queue(records []budgets.Record) { *c = append(*c, records...) }
func (*collector) Wait() error                      { return nil }

func (e *Engine) nextStamp() ledger.State {
	t := e.live
	t.stamp = stamp{Time: e.clock().UnixNano(), Checkpoint: t.stamp.Checkpoint + 1}
	value, _ := json.Marshal(t.stamp) // two numbers
	return ledger.State{Kind: stampState, Key: []byte("latest"), Value: value}
}

// saveStamp ends a checkpoint. An idle engine seldom writes one.
func (e *Engine) saveStamp() error {
	t := e.live
	if t == nil || e.journal.Stats().Committed == t.committed && e.clock().UnixNano()-t.stamp.Time < int64(stampEvery) {
		return nil
	}
	t.committed = e.journal.Stats().Committed + 1
	if err := e.append(ledger.Entry{State: []ledger.State{e.nextStamp()}}).Wait(); err != nil {
		return err
	}
	return e.journal.Witness(t.stamp.Checkpoint)
}

func (e *Engine) steerClock() {
	if e.live == nil {
		return
	}
	if by := e.live.steady.Steer(); by != 0 {
		e.noteJump(by)
	}
	e.live.reportHealth()
}

func (t *timekeeping) reportHealth() {
	err := t.steady.Err()
	if differs := err != nil; differs != t.differed && t.OnHealth != nil {
		t.differed = differs
		t.OnHealth(err)
	}
}

func (e *Engine) noteJump(by time.Duration) {
	by = by.Round(time.Second)
	e.append(ledger.Entry{Actions: []ledger.Action{{Time: e.clock().UTC(), By: "engine", Action: "clock.jump", Detail: map[string]string{"by": by.String()}}}})
	if e.live.OnJump != nil {
		e.live.OnJump(by)
	}
}

// ClockErr says how the engine's clock differs from the system's, or is nil.
func (e *Engine) ClockErr() error {
	if e.live == nil {
		return nil
	}
	return e.live.steady.Err()
}

// Lost says that the journal was found to lack state that it once had, or is nil.
func (e *Engine) Lost() error {
	if e.live == nil {
		return nil
	}
	return e.live.lost
}
