package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/ledger"
)

// fence makes the term's first writes. It fails if anything was written since the
// last catching up, so once it succeeds the ledger has all that was ever acknowledged.
//
// A fence whose answer is lost is read back like any other message, and repeated.
// So each has a writer of its own: an earlier one that lands late is not this one.
func (f *follower) fence(ctx context.Context, t *Term) error {
	at := position{Journal: f.id, Seq: f.read + 1, Writer: rand.Text()}
	header := writtenBy(at.Writer)
	if f.read == 0 {
		if err := f.found(ctx); err != nil {
			return err
		}
		header.Set(founderHeader, f.at.Founder)
	}
	spare, err := f.spare.extent(ctx)
	if err == nil {
		_, err = f.spare.append(ctx, spare.LastSeq, writtenBy(at.Writer), nil)
	}
	if err != nil {
		return transient{err}
	}
	// That write has proved that the extent was the whole of it.
	if copied, err := f.restore(ctx, spare, f.read); err != nil || copied {
		return cmp.Or[error](err, transient{errors.New("the spare had more of the journal")})
	}
	packed, _ := pack(ledger.Entry{}) // it has nothing that can fail
	if _, err := f.journal.append(ctx, f.read, header, split(packed, f.partBytes())[0]); err != nil {
		return transient{err}
	}
	f.read = at.Seq
	if err := f.save(at); err != nil {
		return err
	}
	t.start(at.Seq, spare.LastSeq+1)
	return nil
}

// found offers this node's state as what a new journal starts from. Several nodes
// may: the one whose fence is the first message names its own snapshot there.
func (f *follower) found(ctx context.Context) error {
	if f.at.Journal != f.id || f.at.Founder == "" {
		if err := f.save(position{Journal: f.id, Founder: rand.Text()}); err != nil {
			return err
		}
	}
	if _, err := f.takeSnapshot(ctx); err != nil {
		return transient{err}
	}
	return nil
}

func (f *follower) save(at position) error {
	f.at = at
	return f.ledger.Append(ledger.Entry{State: []ledger.State{at.state()}}).Wait()
}

// restore copies to the journal, whose last sequence is last, what only this extent
// of the spare has. It reports whether there was any.
func (f *follower) restore(ctx context.Context, extent jetstream.StreamState, last uint64) (copied bool, err error) {
	for at := max(extent.FirstSeq, 1); at <= extent.LastSeq; at++ {
		msg, err := f.spare.message(ctx, at)
		if err != nil {
			return copied, transient{err}
		}
		switch seq := placeIn(f.id, msg.Header); {
		case seq == last+1:
			if _, err := f.journal.append(ctx, last, writtenBy(msg.Header.Get(writerHeader)), msg.Data); err != nil {
				return copied, transient{err}
			}
			last, copied = seq, true
		case seq > last:
			if err := f.mustReach(ctx, seq-1); err != nil {
				return copied, err
			}
			return copied, transient{errors.New("the journal has moved on")}
		}
	}
	return copied, nil
}
