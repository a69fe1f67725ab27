package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/ledger"
)

const (
	// stallTime is how long a commit waits for the journal before it goes to the spare.
	stallTime = 500 * time.Millisecond
	// maxBacklog bounds the bytes that only the spare has. Past it, commits fail.
	maxBacklog = 64 << 20
	// While there is a backlog and the journal is answering, a commit lets this many
	// messages be copied first, so that the backlog shrinks under any load.
	copiesPerCommit = 4
	// spareEvery spaces the writes to the spare. Each is copied singly, so fewer and
	// larger commits are copied sooner.
	spareEvery = 10 * time.Millisecond
)

var errNotReplicated = errors.New("cannot replicate the journal")

// backlog is the messages that have a place in the journal, and are not there yet.
type backlog struct {
	mu      sync.Mutex
	changed sync.Cond
	// sent is the journal's last sequence. The parts follow it.
	sent  uint64
	parts [][]byte
	bytes int
	// most bounds bytes, and credit is what may be placed until the next [Term.ration].
	most   int
	credit int64
	// stalled is why the last write to the journal failed, until one succeeds.
	stalled error
	// spare is the last message that the term knows it has written in the spare, and
	// spent an earlier one, up to which the spare is cut back once the journal has it.
	spare, spent spared
}

// spared is a sequence of the spare, and the one in the journal that it belongs at.
type spared struct{ seq, place uint64 }

// placed is the last sequence that has been given to a message.
func (b *backlog) placed() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sent + uint64(len(b.parts))
}

func (b *backlog) lastSent() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sent
}

// Replicate is for [ledger.Options]. It returns once the journal or the spare has
// the entries.
func (t *Term) Replicate(entries []ledger.Entry) (ledger.State, error) {
	err := t.Err()
	if err == nil && t.safe == t.backlog.placed() {
		// A failure here would last as long as the term, so it puts the lease on offer.
		packed, unfit := pack(merge(entries))
		if unfit != nil {
			return ledger.State{}, fmt.Errorf("cannot encode a commit for the journal: %w", unfit)
		}
		err = t.place(packed)
	}
	for err == nil && t.safe < t.backlog.placed() {
		if err = t.secure(t.safe + 1); err == nil {
			t.safe++
		}
	}
	if err != nil {
		// A write that the term's end cuts short says only that it was cancelled.
		return ledger.State{}, fmt.Errorf("%w: %w", errNotReplicated, cmp.Or(t.Err(), err))
	}
	return position{Journal: t.node.id, Seq: t.safe, Writer: t.id}.state(), nil
}

// place gives a frame its sequences. They are final, whichever stream takes it first.
func (t *Term) place(packed []byte) error {
	b := &t.backlog
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.bytes > b.most || b.credit <= 0 {
		if err := t.Err(); err != nil {
			return err
		}
		if b.bytes > b.most && b.stalled != nil {
			return fmt.Errorf("%.3g MiB are waiting in the spare stream: %w", float64(b.bytes)/(1<<20), b.stalled)
		}
		if b.credit <= 0 {
			select {
			case t.spent <- struct{}{}:
			default:
			}
		}
		b.changed.Wait()
	}
	for _, part := range split(packed, t.node.partBytes()) {
		b.credit -= int64(len(part)) + messageCost
		b.parts, b.bytes = append(b.parts, part), b.bytes+len(part)
	}
	b.changed.Broadcast()
	return nil
}

// secure returns once either stream has the message at seq.
func (t *Term) secure(seq uint64) error {
	for began := time.Now(); ; {
		part, spareLast := t.backlog.await(seq)
		if part == nil {
			return nil
		}
		done, err := t.writeSpare(spareLast, seq, part)
		switch {
		case done:
			return nil
		case errors.Is(err, errFenced):
			t.end(err)
			return err
		case err != nil && (time.Since(began) > requestTime || pause(t.ctx, pollEvery) != nil):
			return err
		}
	}
}

// await gives the journal its chance. It returns the message at seq, or nil if the
// journal has it.
func (b *backlog) await(seq uint64) (part []byte, spareLast uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for goal := min(seq, b.sent+copiesPerCommit); b.sent < goal && b.stalled == nil; {
		b.changed.Wait()
	}
	if b.sent >= seq {
		return nil, 0
	}
	return b.parts[seq-b.sent-1], b.spare.seq
}

// writeSpare is neither done nor failed when an earlier write, which had seemed to
// fail, turns out to have the place.
func (t *Term) writeSpare(last, seq uint64, part []byte) (done bool, err error) {
	ctx, cancel := context.WithTimeout(t.ctx, 2*stallTime)
	defer cancel()
	if err := pause(ctx, spareEvery-time.Since(t.lastSpared)); err != nil {
		return false, err
	}
	t.lastSpared = time.Now()
	header := writtenBy(t.id)
	header.Set(journalHeader, t.node.id)
	header.Set(seqHeader, strconv.FormatUint(seq, 10))
	there, err := t.node.spare.append(ctx, last, header, part)
	if err != nil {
		return false, err
	}
	t.spared.Add(1)
	t.backlog.mu.Lock()
	defer t.backlog.mu.Unlock()
	t.backlog.spare = spared{last + 1, placeIn(t.node.id, there)}
	return t.backlog.spare.place == seq, nil
}

// send writes the backlog to the journal, in order, until the term ends.
func (t *Term) send() {
	b := &t.backlog
	context.AfterFunc(t.ctx, func() { b.record(t.Err()) })
	for limit := stallTime; ; {
		last, part := b.next(t.ctx)
		if part == nil {
			b.record(t.Err()) // a late success may have cleared it
			return
		}
		ctx, cancel := context.WithTimeout(t.ctx, limit)
		_, err := t.node.journal.append(ctx, last, writtenBy(t.id), part)
		cancel()
		// If max_payload has shrunk, the next term cuts smaller parts.
		if errors.Is(err, errFenced) || errors.Is(err, nats.ErrMaxPayload) {
			t.end(err)
		}
		b.record(err)
		if limit = stallTime; err != nil {
			limit = 2 * stallTime
			_ = pause(t.ctx, pollEvery) // next sees the end of the term
		}
	}
}

// next waits for a message to send. It returns none once ctx has ended.
func (b *backlog) next(ctx context.Context) (last uint64, part []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for ctx.Err() == nil {
		if len(b.parts) > 0 {
			return b.sent, b.parts[0]
		}
		b.changed.Wait()
	}
	return 0, nil
}

// record takes the outcome of sending the first part.
func (b *backlog) record(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stalled = err; err == nil {
		b.sent, b.bytes = b.sent+1, b.bytes-len(b.parts[0])
		b.parts[0], b.parts = nil, b.parts[1:]
	}
	b.changed.Broadcast()
}
