package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/ledger"
)

const (
	// foundingDelay lets a node with state start a new journal before an empty one does.
	foundingDelay = leaseTime
	// A follower waits for its ledger when this much is queued, which is far from
	// where the ledger would drop an entry.
	maxQueued = 16 << 20
	// deposedTime is how long a server that wakes from a pause is given to learn that
	// it no longer leads, and so to stop giving an old answer.
	deposedTime = 3 * time.Second
)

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
	// checked says that the journal had the message at f.at, and has answered ever since.
	checked bool
	// loaded says that cfg.Memory needs no loading.
	loaded bool
	// unreadable says that loading it failed, and is not worth repeating for each entry.
	unreadable bool
	// The journal has been seen to end before shortOf since shortSince.
	shortOf    uint64
	shortSince time.Time
}

// transient is a failure of JetStream, which trying again may mend.
type transient struct{ error }

func (t transient) Unwrap() error { return t.error }

// StandBy follows the journal into the node's ledger until the node has the lease,
// has read all that its predecessor wrote, and has fenced it out. It closes the
// ledger, for the engine to open with [Term.Replicate]. Once the ledger is open,
// it calls following. While the ledger cannot be written, it waits.
func (n *Node) StandBy(ctx context.Context, following func() error) (term *Term, err error) {
	f := &follower{Node: n}
	if f.ledger, err = ledger.Open(n.cfg.Data, ledger.Options{OnHealth: n.cfg.OnHealth}); err != nil {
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
		if err != nil {
			// What stopped that may have kept the holder from renewing.
			lease.since = time.Now()
		} else if f.loadMemory() {
			continue // the journal has moved on meanwhile
		}
		if term != nil && term.Err() != nil {
			term.End()
			term = nil
		}
		if founding := f.read == 0 && !f.hasState; term == nil && (!founding || time.Since(started) > foundingDelay) && err == nil {
			term, err = f.tryLease(ctx, &lease)
		}
		if term != nil && err == nil {
			if err = f.fence(ctx, term); err == nil {
				return term, nil
			}
		}
		if isStorageFault(err) {
			// Another standby may be fit to take over meanwhile.
			if term != nil {
				term.End()
				term = nil
			}
			err, lease = f.awaitLedger(ctx), candidate{}
		}
		if _, passing := errors.AsType[transient](err); err != nil && !passing {
			return term, err
		} else if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && isOutOfStorage(refusal) {
			n.sampled.Warn().Err(err).Msg("cannot take over: JetStream is out of storage (raise the account's max_file, or the servers' max_file_store)")
		} else if passing {
			n.cfg.Log.Debug().Err(err).Msg("following the journal")
		}
		if err := pause(ctx, pollEvery); err != nil {
			return term, err
		}
	}
}

// tryLease returns a term if the lease is to be had.
func (f *follower) tryLease(ctx context.Context, lease *candidate) (*Term, error) {
	revision, due := lease.due(ctx, f.Node)
	if !due {
		return nil, nil
	}
	// Taking it stops the holder, which is no use unless this ledger can be written.
	if err := f.save(f.at); err != nil {
		return nil, err
	}
	id, sent := rand.Text(), time.Now()
	revision, won := lease.take(ctx, f.Node, id, revision)
	if !won {
		return nil, nil
	}
	term := f.newTerm(id, sent)
	term.work.Go(func() { term.keep(revision) })
	return term, nil
}

// loadMemory reports whether there was anything to do. Nothing may be queued for the ledger.
func (f *follower) loadMemory() bool {
	if f.loaded || f.cfg.Memory == nil {
		return false
	}
	f.loaded = true
	if err := f.cfg.Memory.Load(f.ledger); err != nil {
		// The ledger can still follow, and a later record may replace the bad one.
		f.unreadable = true
		f.cfg.Log.Error().Err(err).Msg("cannot keep the counters in memory, so taking over will be slow, or fail")
	} else {
		f.unreadable = false
		f.cfg.Log.Info().Msg("the counters are in memory")
	}
	return true
}

func (f *follower) loadPosition(ctx context.Context) error {
	err := f.ledger.LoadState(positionState, func(_, value []byte) error { return json.Unmarshal(value, &f.at) })
	if f.at.Journal == f.id {
		f.read = f.at.Seq
	}
	return errors.Join(err, f.eachState(ctx, func(piece ledger.State) bool {
		f.hasState = piece.Kind != positionState
		return !f.hasState
	}))
}

// catchUp applies every message that the stream has.
func (f *follower) catchUp(ctx context.Context) (err error) {
	defer func() { f.checked = err == nil }()
	extent, err := f.journal.extent(ctx)
	switch {
	case err != nil:
		return transient{err}
	case extent.LastSeq < f.read:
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
	case f.read == 0:
		err = f.begin(ctx, extent.FirstSeq)
	case f.read+1 < extent.FirstSeq:
		err = f.installLeadingUpTo(ctx, extent.FirstSeq)
	case !f.checked && f.at.Writer != "" && f.at.Seq >= extent.FirstSeq:
		err = f.checkPosition(ctx)
	}
	if err != nil {
		return err
	}
	return f.apply(ctx, extent.LastSeq)
}

// begin gives a ledger that has read nothing the state that the stream carries on from.
func (f *follower) begin(ctx context.Context, firstSeq uint64) error {
	start := position{Journal: f.id}
	if firstSeq <= 1 {
		first, err := f.journal.message(ctx, 1)
		if err != nil {
			return transient{err}
		}
		if start.Founder = first.Header.Get(founderHeader); f.at == start {
			return nil
		}
	}
	switch {
	case f.hasState:
		return fmt.Errorf("%s holds counters that are not from this cluster's journal, and following it would replace them; "+
			"give this node an empty data folder, or a backup of another node's", f.cfg.Data)
	case firstSeq <= 1:
		return f.install(ctx, start)
	default:
		return f.installLeadingUpTo(ctx, firstSeq)
	}
}

func (f *follower) checkPosition(ctx context.Context) error {
	msg, err := f.journal.message(ctx, f.at.Seq)
	if err != nil {
		return transient{err}
	}
	if msg.Header.Get(writerHeader) != f.at.Writer {
		return fmt.Errorf("%s has commits that NATS has lost, and another engine has gone on without them; keep this folder "+
			"for their record, and give this node an empty one, or a backup of the active node's", f.cfg.Data)
	}
	return nil
}

// mustReach fails unless the journal still has a sequence that it has acknowledged.
func (f *follower) mustReach(ctx context.Context, seq uint64) error {
	extent, err := f.journal.extent(ctx)
	switch {
	case err != nil:
		return transient{err}
	case extent.LastSeq >= seq:
		f.shortOf = 0
		return nil
	case f.shortOf != seq:
		f.shortOf, f.shortSince = seq, time.Now()
	}
	err = fmt.Errorf("the journal had reached %d, but its stream ends at %d, so NATS has lost writes; to keep the counters, "+
		"stop every engine, delete the stream %s, and first start the engine with the newest ledger", seq, extent.LastSeq, f.journal.name)
	if time.Since(f.shortSince) < deposedTime {
		return transient{err}
	}
	return err
}

// apply puts the messages up to last in the ledger.
func (f *follower) apply(ctx context.Context, last uint64) error {
	var commit *ledger.Commit
	for f.read < last {
		msg, err := f.journal.message(ctx, f.read+1)
		if err != nil {
			return cmp.Or[error](commit.Wait(), transient{err})
		}
		entry, whole, err := f.frames.add(msg.Data)
		if f.read++; err != nil {
			return fmt.Errorf("message %d: %w", f.read, err)
		}
		if !whole {
			continue
		}
		f.at = position{Journal: f.id, Seq: f.read, Writer: msg.Header.Get(writerHeader)}
		entry.State = append(entry.State, f.at.state())
		commit = f.ledger.Append(entry)
		if f.loaded && !f.unreadable {
			f.loaded = f.cfg.Memory.Follow(entry.State)
		}
		// No later position may be saved over an entry that was dropped.
		if stats := f.ledger.Stats(); stats.Dropped > 0 || stats.QueuedBytes > maxQueued {
			if err := commit.Wait(); err != nil {
				return err
			}
		}
	}
	return commit.Wait()
}
