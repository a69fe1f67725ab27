package cluster

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

var errEnded = errors.New("the engine has stopped")

// Term is one spell of being the active engine.
type Term struct {
	node  *Node
	id    string
	began time.Time
	ctx   context.Context
	end   context.CancelCauseFunc
	work  sync.WaitGroup
	// activeUntil counts from began.
	activeUntil atomic.Int64
	// ailing says that the node's own ledger cannot be written.
	ailing atomic.Bool

	// safe is the last sequence that either stream has acknowledged. Only the ledger's
	// writer uses these two.
	safe       uint64
	lastSpared time.Time

	// spent wakes the compactor when the backlog's credit has run out.
	spent chan struct{}

	backlog  backlog
	spared   atomic.Uint64
	spareErr atomic.Pointer[error]
}

func (n *Node) newTerm(id string, won time.Time) *Term {
	t := &Term{node: n, id: id, began: won, spent: make(chan struct{}, 1)}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	t.backlog.changed.L = &t.backlog.mu
	t.backlog.allow(min(n.free.Load(), n.journal.maxBytes()), n.spare.maxBytes())
	t.vouch(won)
	return t
}

// start lets the term write after its fences, which have these sequences.
func (t *Term) start(journal, spare uint64) {
	t.safe, t.backlog.sent, t.backlog.spare.seq = journal, journal, spare
	t.work.Go(t.send)
	t.work.Go(t.tend)
	t.work.Go(t.compact)
}

// OnHealth is for the ledger's Options. While the fault is in the node's own ledger,
// the lease is on offer to any standby. With none, the engine goes on as a single
// one would.
func (t *Term) OnHealth(err error) { t.ailing.Store(err != nil && !errors.Is(err, errNotReplicated)) }

// Active reports whether the engine should answer. It is false once the term is
// lost, and after a pause long enough for that to have happened unnoticed.
func (t *Term) Active() bool {
	return int64(time.Since(t.began)) < t.activeUntil.Load() && t.ctx.Err() == nil
}

// Lost is closed when the term is over. The engine's memory is then ahead of the
// journal, and must be thrown away.
func (t *Term) Lost() <-chan struct{} { return t.ctx.Done() }

// Err says why the term is over, or is nil.
func (t *Term) Err() error { return context.Cause(t.ctx) }

// End gives up the lease, so that a standby takes over at once. Call it after
// closing the ledger.
func (t *Term) End() {
	t.end(errEnded)
	t.work.Wait()
}
