package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/ledger"
)

// writerHeader says which write a message is, so that one whose answer was lost
// can be told from a rival's.
const writerHeader = "Weir-Writer"

var (
	errFenced = errors.New("another engine has taken over the journal")
	errEnded  = errors.New("the engine has stopped")
)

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

	// last is the stream's last sequence, and unsent what is left of the frame that
	// is being written. Only the ledger's writer uses them.
	last   uint64
	unsent [][]byte
}

func (n *Node) beginTerm(id string, revision uint64, won time.Time) *Term {
	t := &Term{node: n, id: id, began: won}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	t.vouch(won)
	t.work.Go(func() { t.keep(revision) })
	return t
}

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

// Replicate is for [ledger.Options].
func (t *Term) Replicate(entries []ledger.Entry) (ledger.State, error) {
	if t.unsent == nil {
		packed, err := pack(merge(entries))
		if err != nil {
			return ledger.State{}, err
		}
		t.unsent = split(packed)
	}
	for ; len(t.unsent) > 0; t.unsent = t.unsent[1:] {
		if err := t.publish(t.unsent[0]); errors.Is(err, errFenced) {
			t.end(err)
			return ledger.State{}, err
		} else if err != nil {
			return ledger.State{}, fmt.Errorf("cannot replicate the journal: %w", err)
		}
	}
	t.unsent = nil
	return position{t.node.journal, t.last}.state(), nil
}

// publish writes the message that follows last. It may be repeated after a failure.
func (t *Term) publish(part []byte) error {
	if err := t.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(t.ctx, requestTime)
	defer cancel()
	msg := &nats.Msg{Subject: t.node.subject(), Data: part, Header: nats.Header{writerHeader: {t.id}}}
	_, err := t.node.js.PublishMsg(ctx, msg, jetstream.WithExpectLastSequence(t.last))
	if isOutOfTurn(err) {
		var there *jetstream.RawStreamMsg
		if there, err = t.node.message(t.ctx, t.last+1); err == nil && there.Header.Get(writerHeader) != t.id {
			return errFenced
		}
	}
	if err == nil {
		t.last++
	}
	return err
}
