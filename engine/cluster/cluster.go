// Package cluster lets engines stand by for each other, with JetStream doing all
// that is distributed.
//
// The active engine's journal goes to a replicated stream before any reply that
// needs it. A key-value lease says which engine should be active, but safety does
// not rest on it or on clocks: each write names the sequence that it expects to
// follow, and a new engine's first write makes all of a former one's fail. While
// that stream has no leader, a spare one takes its writes: see spare.go.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"

	"github.com/weir/weir/events/subjects"
	"github.com/weir/weir/ledger"
)

const (
	// DefaultJournalBytes is about the most that the stream is left to hold.
	DefaultJournalBytes = 512 << 20

	// leaseTime is how long a lease must go unrenewed before another takes it.
	leaseTime = 2 * time.Second
	// requestTime bounds one JetStream call, so that a lost one is soon repeated.
	requestTime = 2 * time.Second
	pollEvery   = 50 * time.Millisecond
)

// Config says which journal a node shares, and where its own ledger is.
type Config struct {
	Conn *nats.Conn
	// Partition names the journal. Empty is that of an engine for all corps.
	Partition string
	// Replicas is how many NATS servers keep each stream that has to be made.
	Replicas int
	// Data is the node's data folder.
	Data string
	// JournalBytes is the size at which the stream is cut back to a snapshot. Zero
	// means [DefaultJournalBytes].
	JournalBytes uint64
	// Memory, if not nil, is kept equal to the ledger while the node stands by.
	Memory Memory
	// OnHealth, if not nil, is that of the ledger's Options while the node stands by.
	OnHealth func(error)
	Log      zerolog.Logger
}

// Memory is a copy of a ledger's state that makes taking over quick.
type Memory interface {
	// Load replaces the copy. After an error there is none.
	Load(*ledger.Ledger) error
	// Follow takes the next entry's state. False means that the copy is gone until
	// the next Load.
	Follow([]ledger.State) bool
}

// Node is one engine's place among those of a partition.
type Node struct {
	cfg            Config
	js             jetstream.JetStream
	journal, spare stream
	leases         jetstream.KeyValue
	snapshots      jetstream.ObjectStore
	// chunks is the stream under snapshots.
	chunks jetstream.Stream
	// free is the account's unused storage, when last asked.
	free atomic.Int64
	// id identifies the journal, which a new stream of the same name is not.
	id string
	// sampled is the log, for what is tried again many times a second.
	sampled zerolog.Logger
}

// Join finds the partition's streams, or makes them. It keeps trying while
// JetStream is starting or choosing a leader.
func Join(ctx context.Context, cfg Config) (*Node, error) {
	cfg.Partition, cfg.JournalBytes = cmp.Or(cfg.Partition, "all"), cmp.Or(cfg.JournalBytes, DefaultJournalBytes)
	js, err := jetstream.New(cfg.Conn)
	if err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg, js: js, sampled: cfg.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second})}
	for deadline := time.Now().Add(time.Minute); ; {
		err := n.open(ctx)
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		switch {
		case err == nil:
			return n, nil
		case errors.Is(err, errLimits):
			return nil, err
		case refused && refusal.ErrorCode == errCodeMaxBytesRequired:
			return nil, fmt.Errorf("%w (turn off max_bytes_required for Weir's account)", err)
		case refused && refusal.ErrorCode == errCodeNoReplicas:
			return nil, fmt.Errorf("%w (one NATS server takes --replicas 1)", err)
		case time.Now().After(deadline):
			return nil, fmt.Errorf("JetStream is not available (is it enabled on the NATS servers, and are enough of them up?): %w", err)
		}
		cfg.Log.Warn().Err(err).Msg("waiting for JetStream")
		if err := pause(ctx, time.Second); err != nil {
			return nil, err
		}
	}
}

// errCodeNoReplicas is the server's answer to asking a lone one for replicas.
const errCodeNoReplicas jetstream.ErrorCode = 10074

// errCodeMaxBytesRequired is its answer when the account takes no stream without a size.
const errCodeMaxBytesRequired jetstream.ErrorCode = 10113

func (n *Node) bucket() string { return "weir-snapshots-" + n.cfg.Partition }

// open leaves what exists as it is, so that an operator may tune it.
func (n *Node) open(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, 3*requestTime)
	defer cancel()
	part := n.cfg.Partition
	n.journal, err = openStream(ctx, n.js, "weir-journal-"+part, subjects.Journal+part, n.cfg.Replicas, map[string]string{"weir.journal": rand.Text()})
	if err != nil {
		return err
	}
	config := n.journal.handle.CachedInfo().Config
	n.id = config.Metadata["weir.journal"]
	// What the spare acknowledges must be as safe as what the journal does.
	if n.spare, err = openStream(ctx, n.js, "weir-spare-"+part, subjects.Spare+part, config.Replicas, nil); err != nil {
		return err
	}
	if n.leases, err = n.js.KeyValue(ctx, leaseBucket); errors.Is(err, jetstream.ErrBucketNotFound) {
		n.leases, err = n.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: leaseBucket, Replicas: n.cfg.Replicas})
	}
	if err != nil {
		return err
	}
	name := n.bucket()
	if n.snapshots, err = n.js.ObjectStore(ctx, name); errors.Is(err, jetstream.ErrBucketNotFound) {
		n.snapshots, err = n.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: name, Replicas: n.cfg.Replicas})
	}
	if err != nil {
		return err
	}
	if n.chunks, err = n.js.Stream(ctx, "OBJ_"+name); err != nil {
		return err
	}
	return n.checkLimits(ctx)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
