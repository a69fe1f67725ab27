package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/ledger"
)

const (
	compactEvery = time.Second
	// snapshotTime bounds the sending or fetching of one snapshot.
	snapshotTime = time.Minute
	// maxChunkBytes is the object store's own default.
	maxChunkBytes = 128 << 10
)

// A snapshot is all of a ledger's state as of one sequence: counters, calls in
// memory, asks and waivers. It has no history, so it is as small as the engine's
// memory however long the journal has run.
func (p position) snapshotName() string {
	return strings.TrimSuffix(fmt.Sprintf("%s.%d.%s", p.Journal, p.Seq, p.Founder), ".")
}

func (n *Node) eachState(ctx context.Context, visit func(ledger.State) bool) error {
	reader, err := ledger.OpenReader(n.cfg.Data)
	if err != nil {
		return err
	}
	defer reader.Close()
	return reader.State(ctx, visit)
}

// snapshotSeq is zero for a founding snapshot, and for one of another journal.
func (n *Node) snapshotSeq(object *jetstream.ObjectInfo) uint64 {
	seq, _ := strconv.ParseUint(strings.TrimPrefix(object.Name, n.id+"."), 10, 64)
	return seq
}

// takeSnapshot returns its sequence. One that fails may be listed all the same,
// with parts of it missing.
func (n *Node) takeSnapshot(ctx context.Context) (seq uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotTime)
	defer cancel()
	var all ledger.Entry
	var at position
	var bad error
	err = n.eachState(ctx, func(piece ledger.State) bool {
		if piece.Kind == positionState {
			bad = json.Unmarshal(piece.Value, &at)
		} else {
			all.State = append(all.State, piece)
		}
		return true
	})
	if err := errors.Join(err, bad); err != nil {
		return 0, err
	}
	packed, err := pack(all)
	if err == nil {
		options := &jetstream.ObjectMetaOptions{ChunkSize: uint32(min(n.partBytes(), maxChunkBytes))}
		_, err = n.snapshots.Put(ctx, jetstream.ObjectMeta{Name: at.snapshotName(), Opts: options}, bytes.NewReader(packed))
	}
	return at.Seq, err
}

// installLeadingUpTo installs the oldest snapshot that the stream carries on from.
func (f *follower) installLeadingUpTo(ctx context.Context, firstSeq uint64) error {
	listing, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	objects, err := f.snapshots.List(listing)
	var seqs []uint64
	for _, object := range objects {
		if seq := f.snapshotSeq(object); seq+1 >= firstSeq {
			seqs = append(seqs, seq)
		}
	}
	if len(seqs) == 0 {
		f.sampled.Warn().Err(err).Msg("no snapshot leads up to the journal")
		return transient{errors.New("no snapshot leads up to the journal")}
	}
	return f.install(ctx, position{Journal: f.id, Seq: slices.Min(seqs)})
}

// install replaces the ledger's state with a snapshot's, in one transaction.
func (f *follower) install(ctx context.Context, at position) error {
	ctx, cancel := context.WithTimeout(ctx, snapshotTime)
	defer cancel()
	packed, err := f.snapshots.GetBytes(ctx, at.snapshotName())
	if err != nil {
		f.sampled.Warn().Err(err).Str("snapshot", at.snapshotName()).Msg("cannot fetch the snapshot that the journal follows")
		return transient{err}
	}
	snapshot, err := unpack(packed)
	if err != nil {
		return err
	}
	var entry ledger.Entry
	err = f.eachState(ctx, func(old ledger.State) bool {
		entry.State = append(entry.State, ledger.State{Kind: old.Kind, Key: old.Key})
		return true
	})
	if err != nil {
		return err
	}
	entry.State = append(append(entry.State, snapshot.State...), at.state())
	if at.Seq > f.read {
		skipped := fmt.Sprintf("%d to %d", f.read+1, at.Seq)
		entry.Actions = []ledger.Action{{Time: time.Now().UTC(), By: "engine", Action: "journal.skip", Detail: map[string]string{"messages": skipped}}}
		f.cfg.Log.Warn().Str("messages", skipped).Msg("starting from a snapshot: the counters are whole, but this ledger lacks the detections and calls of these messages")
	}
	f.at, f.read, f.frames, f.loaded = at, at.Seq, joiner{}, false
	return f.ledger.Append(entry).Wait()
}

// compact keeps the stream bounded until the term ends.
func (t *Term) compact() {
	var snapshot uint64
	for swept := false; ; {
		select {
		case <-t.ctx.Done():
			return
		case <-t.spent:
		case <-time.After(compactEvery):
		}
		before := snapshot
		var err error
		if snapshot, err = t.compactOnce(snapshot, t.node.cfg.JournalBytes); err != nil && t.ctx.Err() == nil {
			t.node.cfg.Log.Warn().Err(err).Msg("the journal could not be cut back")
		}
		// A predecessor, a failure or a new snapshot may each have left something.
		if swept = swept && err == nil && snapshot == before; !swept {
			ctx, cancel := context.WithTimeout(t.ctx, requestTime)
			swept = t.sweep(ctx) == nil
			cancel()
		}
	}
}

// compactOnce takes a snapshot when the stream is half full, and cuts it back to
// that when it is full, which leaves a slow standby half a stream of slack. It
// trusts only a snapshot that the term has seen stored whole: it is given the
// sequence of the last, and returns it.
func (t *Term) compactOnce(snapshot, full uint64) (uint64, error) {
	n := t.node
	ctx, cancel := context.WithTimeout(t.ctx, snapshotTime)
	defer cancel()
	extent, err := n.journal.extent(ctx)
	full = min(full, t.ration(extent.Bytes))
	sent := t.backlog.lastSent()
	switch {
	case err != nil || extent.Bytes < full/2:
		// A journal that does not answer is not growing, and tend reports it.
		return snapshot, nil
	case snapshot < extent.FirstSeq:
		if snapshot, err = n.takeSnapshot(ctx); err != nil {
			return 0, err
		}
		return snapshot, nil
	case extent.Bytes < full || snapshot > sent:
		// The sender may have to read a message back to learn that it arrived.
		return snapshot, nil
	}
	if err := n.journal.handle.Purge(ctx, jetstream.WithPurgeSequence(snapshot+1)); err != nil {
		return snapshot, err
	}
	objects, err := n.snapshots.List(ctx)
	for _, object := range objects {
		if err == nil && n.snapshotSeq(object) < snapshot {
			err = n.snapshots.Delete(ctx, object.Name)
		}
	}
	return snapshot, err
}
