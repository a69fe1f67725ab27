// Package engine decides events. Live traffic, replay and rule tests all take
// this one path, and differ only in the clock and the journal they hand it.
//
// It promises that all the limits of one event are checked and charged in one
// atomic step, that a rule which cannot be evaluated applies its action, and
// that a first detection, a hold, a settlement, a lock and an approval are on
// disk before their decision is returned. It writes to the ledger and, after [New], never
// reads it.
package engine

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/engine/internal/asks"
	"github.com/weir/weir/engine/internal/calls"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

// Config is what an engine is made from.
type Config struct {
	Rules *rules.Set
	// Prices prices the model calls that come without a cost. Nil means the
	// built-in table.
	Prices *prices.Table
	// OnUnpriced, if not nil, is told of a model the first time that it takes the
	// fallback price, for a bounded number of models. It must be quick.
	OnUnpriced func(provider, name string)
	// AskTimeout is how long an ask waits for a person. Zero means
	// [DefaultAskTimeout].
	AskTimeout time.Duration
	// Observe, if not nil, sees each valid event once it is normalised and before it
	// is decided, unless it is sent back for its size or body. It is called concurrently,
	// must be quick, and must not keep the event.
	Observe func(*events.SecurityEvent)
	// Normalized says that the caller has had [events.SecurityEvent.Normalize] succeed
	// on every event, as a replay does on another core, so the engine must not do it again.
	Normalized bool
	// Peaks has the engine keep each limit's highest use, for [Engine.Peaks].
	Peaks bool
	// Clock gives each event its time. Nil means a clock that keeps near the time
	// of day and never runs backwards, also across restarts, as Live sets it up.
	Clock func() time.Time
	Live  LiveClock
	// Journal keeps the engine's state and detections, and [New] restores from
	// it. Nil keeps everything in memory.
	Journal *ledger.Ledger
	// Standby, if not nil, has followed Journal to its end, and gives up its counters.
	Standby *Standby
}

// Engine decides events. It is safe for concurrent use.
//
// Locks are taken in this order: a shard of calls, keys of sequences, the counters
// of one transaction, the asks or a shard of folds, the journal's queue.
type Engine struct {
	clock      func() time.Time
	live       *timekeeping // nil when the engine was handed its clock
	observe    func(*events.SecurityEvent)
	normalized bool
	peaks      bool
	journal    *ledger.Ledger
	seed       budgets.Seed
	spread     maphash.Seed

	policy     atomic.Pointer[policy]
	prices     atomic.Pointer[prices.Table]
	store      *budgets.Store
	calls      *calls.Table
	folds      foldTable
	asks       *asks.Table
	stats      counts
	runs       sync.Pool
	responders sync.Pool // of *Responder

	unpriced      unpricedModels
	sequenceLocks sequenceLocks

	// saving keeps reloads and checkpoints apart.
	saving sync.Mutex
	// generations is guarded by saving.
	generations generations
}

// New returns an engine with the state that the journal holds.
func New(cfg Config) (*Engine, error) {
	if cfg.Rules == nil {
		return nil, errors.New("an engine needs rules")
	}
	e := &Engine{clock: cfg.Clock, observe: cfg.Observe, normalized: cfg.Normalized, peaks: cfg.Peaks, journal: cfg.Journal, spread: maphash.MakeSeed(), store: budgets.NewStore()}
	if e.clock == nil {
		e.live = &timekeeping{LiveClock: cfg.Live}
		if err := e.loadStamp(); err != nil {
			return nil, err
		}
	}
	e.prices.Store(cfg.Prices)
	e.unpriced.report = cfg.OnUnpriced
	e.asks = asks.New(cmp.Or(cfg.AskTimeout, DefaultAskTimeout), cfg.Journal)
	e.runs.New = func() any { return &run{Engine: e, stripe: e.stats.nextStripe()} }
	e.responders.New = func() any { return e.NewResponder() }
	e.calls = calls.NewTable()
	if err := e.restore(cfg.Standby); err != nil {
		return nil, err
	}
	if e.live != nil {
		if err := e.startClock(); err != nil {
			return nil, err
		}
	}
	if err := e.SetRules(cfg.Rules); err != nil {
		return nil, err
	}
	return e, nil
}

// Err says why the engine cannot admit what needs a durable record, or is nil.
func (e *Engine) Err() error {
	if e.journal == nil {
		return nil
	}
	return e.journal.Err()
}

// How often a running engine tidies up and saves its other counters.
const (
	tidyEvery = time.Second
	// The time from one checkpoint to the next is ten times what the last one took,
	// within these bounds, so that saving many keys does not crowd out deciding.
	checkpointSoonest, checkpointLatest = 2 * time.Second, 5 * time.Second
)

// Run tidies up and checkpoints on the wall clock until ctx ends.
func (e *Engine) Run(ctx context.Context) {
	every := func(ticker *time.Ticker, work func()) {
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				work()
			}
		}
	}
	var wg sync.WaitGroup
	wg.Go(func() { every(time.NewTicker(tidyEvery), e.Tidy) })
	wg.Go(func() { every(time.NewTicker(tidyEvery), e.steerClock) })
	checkpoints := time.NewTicker(checkpointSoonest)
	every(checkpoints, func() {
		began := time.Now()
		// A failure shows in Err, and the next checkpoint makes up for it.
		if e.Err() == nil {
			_ = e.Checkpoint()
		}
		took := time.Since(began)
		checkpoints.Reset(max(min(max(10*took, checkpointSoonest), checkpointLatest)-took, time.Millisecond))
	})
	wg.Wait()
}

// Tidy does what is due by the engine's clock: it turns overdue holds into
// spend, times asks out, writes out folded detections and frees expired keys. No
// verdict depends on when it is called.
func (e *Engine) Tidy() {
	now := e.clock().UnixNano()
	e.expireHolds(now)
	e.forgetCalls(now)
	e.asks.Tidy(now)
	e.flushFolds(now)
	e.store.Sweep(now)
}

// Close writes out all that is only in memory. Call it after the last event,
// and before closing the journal.
func (e *Engine) Close() error {
	e.flushFolds(budgets.Never)
	return e.Checkpoint()
}
