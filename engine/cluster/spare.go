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

const tendEvery = 500 * time.Millisecond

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
	written, spent := t.backlog.spareBounds()
	if spare.State.LastSeq > written {
		// A rival may have fenced the spare and then lost the journal. Better to hand
		// over now than to find that out when the journal has no leader.
		msg, err := n.spare.message(ctx, spare.State.LastSeq)
		if err != nil {
			return err
		}
		if msg.Header.Get(writerHeader) != t.id {
			t.end(errFenced)
			return errFenced
		}
	}
	if spare.State.FirstSeq < spent {
		return n.spare.handle.Purge(ctx, jetstream.WithPurgeSequence(spent))
	}
	return nil
}

// spareBounds returns the last sequence written to the spare, and one up to which the
// journal has it all. That one moves on even if the backlog is never empty.
func (b *backlog) spareBounds() (written, spent uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.spent.place <= b.sent {
		spent, b.spent = b.spent.seq, b.spare
	}
	return b.spare.seq, spent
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
