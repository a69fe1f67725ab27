package cluster

import (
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
)

// A snapshot is all of a ledger's state as of one sequence: counters, calls in
// memory, asks and waivers. It has no history, so it is as small as the engine's
// memory however long the journal has run.
func (n *Node) snapshotName(seq uint64) string { return n.id + "." + strconv.FormatUint(seq, 10) }

func (n *Node) eachState(ctx context.Context, visit func(ledger.State) bool) error {
	reader, err := ledger.OpenReader(n.cfg.Data)
	if err != nil {
		return err
	}
	defer reader.Close()
	return reader.State(ctx, visit)
}

// listSnapshots returns the sequences of this journal's, lowest first.
func (n *Node) listSnapshots(ctx context.Context) (seqs []uint64, err error) {
	objects, err := n.snapshots.List(ctx)
	for _, object := range objects {
		if seq, err := strconv.ParseUint(strings.TrimPrefix(object.Name, n.id+"."), 10, 64); err == nil {
			seqs = append(seqs, seq)
		}
	}
	slices.Sort(seqs)
	return seqs, err
}

func (n *Node) takeSnapshot(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, snapshotTime)
	defer cancel()
	var all ledger.Entry
	var at position
	var bad error
	err := n.eachState(ctx, func(piece ledger.State) bool {
		if piece.Kind == positionState {
			bad = json.Unmarshal(piece.Value, &at)
		} else {
			all.State = append(all.State, piece)
		}
		return true
	})
	if err := errors.Join(err, bad); err != nil {
		return err
	}
	packed, err := pack(all)
	if err == nil {
		_, err = n.snapshots.PutBytes(ctx, n.snapshotName(at.Seq), packed)
	}
	return err
}

// install replaces the ledger's state, in one transaction, with the oldest
// snapshot that the stream carries on from.
func (f *follower) install(ctx context.Context, firstSeq uint64) error {
	ctx, cancel := context.WithTimeout(ctx, snapshotTime)
	defer cancel()
	seqs, err := f.listSnapshots(ctx)
	i := slices.IndexFunc(seqs, func(seq uint64) bool { return seq+1 >= firstSeq })
	if i < 0 {
		return transient{errors.Join(errors.New("no snapshot leads up to the journal"), err)}
	}
	packed, err := f.snapshots.GetBytes(ctx, f.snapshotName(seqs[i]))
	if err != nil {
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
	at := position{f.id, seqs[i]}
	entry.State = append(append(entry.State, snapshot.State...), at.state())
	if at.Seq > f.read {
		skipped := fmt.Sprintf("%d to %d", f.read+1, at.Seq)
		entry.Actions = []ledger.Action{{Time: time.Now().UTC(), By: "engine", Action: "journal.skip", Detail: map[string]string{"messages": skipped}}}
		f.cfg.Log.Warn().Str("messages", skipped).Msg("starting from a snapshot: the counters are whole, but this ledger lacks the detections and calls of these messages")
	}
	if err := f.ledger.Append(entry).Wait(); err != nil {
		return err
	}
	f.at, f.read, f.frames = at, at.Seq, joiner{}
	return nil
}

// compact keeps the stream bounded until the term ends.
func (t *Term) compact() {
	for pause(t.ctx, compactEvery) == nil {
		if err := t.node.compactOnce(t.ctx); err != nil && t.ctx.Err() == nil {
			t.node.cfg.Log.Warn().Err(err).Msg("the journal could not be cut back")
		}
	}
}

// compactOnce takes a snapshot when the stream is half full, and cuts it back to
// that when it is full, which leaves a slow standby half a stream of slack.
func (n *Node) compactOnce(ctx context.Context) error {
	extent, err := n.journal.extent(ctx)
	if err != nil || extent.Bytes < n.cfg.JournalBytes/2 {
		return nil //nolint:nilerr // a journal that does not answer is not growing, and tend reports it
	}
	ctx, cancel := context.WithTimeout(ctx, snapshotTime)
	defer cancel()
	seqs, err := n.listSnapshots(ctx)
	switch {
	case err != nil && !errors.Is(err, jetstream.ErrNoObjectsFound):
		return err
	case len(seqs) == 0 || slices.Max(seqs) < extent.FirstSeq:
		return n.takeSnapshot(ctx)
	case extent.Bytes < n.cfg.JournalBytes || slices.Max(seqs) > extent.LastSeq:
		// The second is a snapshot of messages that are still in the spare.
		return nil
	}
	err = n.journal.handle.Purge(ctx, jetstream.WithPurgeSequence(slices.Max(seqs)+1))
	for _, seq := range seqs[:len(seqs)-1] {
		if err == nil {
			err = n.snapshots.Delete(ctx, n.snapshotName(seq))
		}
	}
	return err
}
