package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/ledger"
)

const (
	positionState = "journal"
	// foundingDelay lets a node with state start a new journal before an empty one does.
	foundingDelay = leaseTime
	// A follower waits for its ledger after this much, which bounds the queue.
	bytesPerWait = 2 << 20
)

// position is how far a ledger has come in a journal. It is saved in the same
// transaction as the entries that it covers.
type position struct {
	Journal string `json:"journal"`
	Seq     uint64 `json:"seq"`
}

func (p position) state() ledger.State {
	value, _ := json.Marshal(p) // a token and a number
	return ledger.State{Kind: positionState, Key: []byte("position"), Value: value}
}

// Leave marks a ledger that is used outside its cluster as no longer following
// the journal. It does nothing to any other ledger.
func Leave(l *ledger.Ledger) error {
	return l.LoadState(positionState, func(key, _ []byte) error {
		l.Append(ledger.Entry{State: []ledger.State{{Kind: positionState, Key: key}}})
		return nil
	})
}

// follower applies the journal to a ledger.
type follower struct {
	*Node
	ledger *ledger.Ledger
	at     position
	// hasState says that the ledger had state before it followed anything.
	hasState bool
	// read is the last message read, which is past at.Seq within a frame.
	read   uint64
	frames joiner
}

// transient is a failure of JetStream, which trying again may mend.
type transient struct{ error }

// StandBy follows the journal into the node's ledger until the node has the lease,
// has read all that its predecessor wrote, and has fenced it out. It closes the
// ledger, for the engine to open with [Term.Replicate]. Once the ledger is open,
// it calls following.
func (n *Node) StandBy(ctx context.Context, following func() error) (term *Term, err error) {
	f := &follower{Node: n}
	if f.ledger, err = ledger.Open(n.cfg.Data, ledger.Options{}); err != nil {
		return nil, err
	}
	defer func() {
		if err = errors.Join(err, f.ledger.Close()); err != nil && term != nil {
			term.End()
			term = nil
		}
	}()
	if err := errors.Join(f.loadPosition(ctx), following()); err != nil {
		return nil, err
	}
	var lease candidate
	for started := time.Now(); ; {
		err := f.catchUp(ctx)
		if term != nil && term.Err() != nil {
			term.End()
			term = nil
		}
		if founding := f.read == 0 && !f.hasState; term == nil && (!founding || time.Since(started) > foundingDelay) && err == nil {
			id, sent := rand.Text(), time.Now()
			if revision, won := lease.try(ctx, n, id); won {
				leased := n.newTerm(id, sent)
				leased.work.Go(func() { leased.keep(revision) })
				term = leased
			}
		}
		if term != nil && err == nil {
			if err = f.fence(ctx, term); err == nil {
				return term, nil
			}
		}
		if _, passing := errors.AsType[transient](err); err != nil && !passing {
			return term, err
		} else if passing {
			n.cfg.Log.Debug().Err(err).Msg("following the journal")
		}
		if err := pause(ctx, pollEvery); err != nil {
			return term, err
		}
	}
}

func (f *follower) loadPosition(ctx context.Context) error {
	err := f.ledger.LoadState(positionState, func(_, value []byte) error { return json.Unmarshal(value, &f.at) })
	if f.at.Journal == f.id {
		f.read = f.at.Seq
	}
	return errors.Join(err, f.eachState(ctx, func(ledger.State) bool {
		f.hasState = true
		return false
	}))
}

// catchUp applies every message that the stream has.
func (f *follower) catchUp(ctx context.Context) error {
	extent, err := f.journal.extent(ctx)
	switch {
	case err != nil:
		return transient{err}
	case f.at.Journal == f.id && extent.LastSeq < f.read:
		// A former active engine may have the messages that are still in the spare.
		spare, err := f.spare.extent(ctx)
		if err != nil {
			return transient{err}
		}
		if _, err := f.restore(ctx, spare, extent.LastSeq); err != nil {
			return err
		}
		return cmp.Or[error](f.mustReach(ctx, f.read), transient{errors.New("the journal was behind this ledger")})
	case extent.LastSeq == 0:
		return nil
	case f.at.Journal != f.id && f.hasState:
		return fmt.Errorf("%s holds counters that are not from this cluster's journal, and following it would replace them; "+
			"give this node an empty data folder, or a backup of another node's", f.cfg.Data)
	case f.at.Journal != f.id || f.read == 0 || f.read+1 < extent.FirstSeq:
		if err := f.install(ctx, extent.FirstSeq); err != nil {
			return err
		}
	}
	var commit *ledger.Commit
	for size := 0; f.read < extent.LastSeq; {
		msg, err := f.journal.message(ctx, f.read+1)
		if err != nil {
			return cmp.Or[error](commit.Wait(), transient{err})
		}
		entry, whole, err := f.frames.add(msg.Data)
		if f.read++; err != nil {
			return fmt.Errorf("message %d: %w", f.read, err)
		}
		if whole {
			f.at.Seq = f.read
			entry.State = append(entry.State, f.at.state())
			commit = f.ledger.Append(entry)
		}
		if size += len(msg.Data); size > bytesPerWait {
			if size = 0; commit.Wait() != nil {
				break
			}
		}
	}
	return commit.Wait()
}

// fence makes the term's first write. It fails if anything was written since the
// last catching up, so once it succeeds the ledger has all that was ever acknowledged.
func (f *follower) fence(ctx context.Context, t *Term) error {
	if f.read == 0 {
		// A new journal starts from this node's state, which followers need too.
		f.at = position{Journal: f.id}
		if err := f.ledger.Append(ledger.Entry{State: []ledger.State{f.at.state()}}).Wait(); err != nil {
			return err
		}
		if err := f.takeSnapshot(ctx); err != nil {
			return transient{err}
		}
	}
	spare, err := f.spare.extent(ctx)
	if err == nil {
		_, err = f.spare.append(ctx, spare.LastSeq, writtenBy(rand.Text()), nil)
	}
	if err != nil {
		return transient{err}
	}
	// That write has proved that the extent was the whole of it.
	if copied, err := f.restore(ctx, spare, f.read); err != nil || copied {
		return cmp.Or[error](err, transient{errors.New("the spare had more of the journal")})
	}
	packed, _ := pack(ledger.Entry{}) // it has nothing that can fail
	// A fence whose answer is lost is read back like any other message, and repeated.
	// So each has a writer of its own: an earlier one that lands late is not this one.
	if _, err := f.journal.append(ctx, f.read, writtenBy(rand.Text()), split(packed)[0]); err != nil {
		return transient{err}
	}
	if err := f.ledger.Append(ledger.Entry{State: []ledger.State{position{f.id, f.read + 1}.state()}}).Wait(); err != nil {
		return err
	}
	t.start(f.read+1, spare.LastSeq+1)
	return nil
}
