package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// JetStream takes 4 to 9 seconds to replace a stream's leader, and has no setting
// for it. The spare is a second stream, led by another server, that takes commits
// meanwhile. Each is copied to its place in the journal afterwards, so the journal
// stays the one whole record, and standbys follow nothing else.
//
// Two rules make that safe. What belongs at a sequence never changes, so anybody may
// copy it, and more than once. And a new engine reads the journal to its end, fences
// the spare, copies what is left there, and only then fences the journal, starting
// again if anything was written meanwhile. So by the time that its fence takes a
// sequence, no former engine has been promised that one, or can be.

const (
	tendEvery = 500 * time.Millisecond
	// deposedTime is how long a server that wakes from a pause is given to learn that
	// it no longer leads, and so to stop giving an old answer.
	deposedTime = 3 * time.Second
)

// restore copies to the journal, whose last sequence is last, what only this extent
// of the spare has. It reports whether there was any.
func (n *Node) restore(ctx context.Context, extent jetstream.StreamState, last uint64) (copied bool, err error) {
	for at := max(extent.FirstSeq, 1); at <= extent.LastSeq; at++ {
		msg, err := n.spare.message(ctx, at)
		if err != nil {
			return copied, transient{err}
		}
		switch seq := placeIn(n.id, msg.Header); {
		case seq == last+1:
			if _, err := n.journal.append(ctx, last, writtenBy(msg.Header.Get(writerHeader)), msg.Data); err != nil {
				return copied, transient{err}
			}
			last, copied = seq, true
		case seq > last:
			if err := n.mustReach(ctx, seq-1); err != nil {
				return copied, err
			}
			return copied, transient{errors.New("the journal has moved on")}
		}
	}
	return copied, nil
}

// mustReach fails unless the journal still has a sequence that it has acknowledged.
func (n *Node) mustReach(ctx context.Context, seq uint64) error {
	for began := time.Now(); ; {
		extent, err := n.journal.extent(ctx)
		switch {
		case err != nil:
			return transient{err}
		case extent.LastSeq >= seq:
			return nil
		case time.Since(began) > deposedTime:
			return fmt.Errorf("the journal had reached %d, but its stream ends at %d, so NATS has lost writes; to keep the counters, "+
				"stop every engine, delete the stream %s, and first start the engine with the newest ledger", seq, extent.LastSeq, n.journal.name)
		}
		if err := pause(ctx, pollEvery); err != nil {
			return err
		}
	}
}

// tend keeps the spare ready until the term ends.
func (t *Term) tend() {
	for wasReady := true; ; {
		err := t.tendOnce()
		t.spareErr.Store(&err)
		if pause(t.ctx, tendEvery) != nil {
			return
		}
		if err != nil && wasReady {
			t.node.cfg.Log.Warn().Err(err).Msg("the journal and its spare are not both ready")
		} else if err == nil && !wasReady {
			t.node.cfg.Log.Info().Msg("the journal and its spare are both ready")
		}
		wasReady = err == nil
	}
}

// tendOnce moves the spare's leader off the journal's server, and drops what the
// journal has. It says why the spare could not stand in now.
func (t *Term) tendOnce() error {
	ctx, cancel := context.WithTimeout(t.ctx, requestTime)
	defer cancel()
	n := t.node
	journal, err := ledInfo(ctx, n.js, n.journal.name)
	if err != nil {
		return err
	}
	spare, err := ledInfo(ctx, n.js, n.spare.name)
	if err != nil {
		return err
	}
	if a, b := journal.Cluster, spare.Cluster; a != nil && b != nil && len(b.Replicas) > 0 && a.Leader == b.Leader {
		// The next round sees whether this worked.
		_, err := n.cfg.Conn.RequestWithContext(ctx, jetstream.DefaultAPIPrefix+"STREAM.LEADER.STEPDOWN."+n.spare.name, nil)
		return errors.Join(fmt.Errorf("server %s leads both the journal and its spare", a.Leader), err)
	}
	t.backlog.mu.Lock()
	copied, last := t.backlog.spareHolds <= t.backlog.sent, t.backlog.spareLast
	t.backlog.mu.Unlock()
	if copied && spare.State.FirstSeq < last {
		return n.spare.handle.Purge(ctx, jetstream.WithPurgeSequence(last))
	}
	return nil
}

// Spare says why the death of one more NATS server could hold up commits, or is nil.
func (t *Term) Spare() error {
	t.backlog.mu.Lock()
	defer t.backlog.mu.Unlock()
	if err := t.backlog.stalled; err != nil {
		return fmt.Errorf("commits are going to the spare stream, because the journal's does not take them: %w", err)
	}
	if err := t.spareErr.Load(); err != nil {
		return *err
	}
	return errors.New("the spare stream has not been checked yet")
}

// Stats are a term's figures.
type Stats struct {
	// Backlog is the bytes that have yet to reach the journal's stream.
	Backlog int
	// Spared counts the messages written to the spare.
	Spared uint64
}

// Stats returns the current figures.
func (t *Term) Stats() Stats {
	t.backlog.mu.Lock()
	defer t.backlog.mu.Unlock()
	return Stats{t.backlog.bytes, t.spared.Load()}
}
