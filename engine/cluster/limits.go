package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// With less than these, headers would not fit a message, or one commit the journal.
	minPayload, minStorage = 4 << 10, 2 << 20
	// messageCost is about what JetStream stores for a message beside its data.
	messageCost = 256
	unlimited   = math.MaxInt64 / 2
)

var errLimits = errors.New("the limits of NATS are too low for a journal")

// payload is the largest message that the server and all of the streams take.
func (n *Node) payload() int64 {
	size := n.cfg.Conn.MaxPayload()
	for _, s := range []jetstream.Stream{n.journal.handle, n.spare.handle, n.chunks} {
		if most := s.CachedInfo().Config.MaxMsgSize; most > 0 {
			size = min(size, int64(most))
		}
	}
	return size
}

// partBytes leaves room for headers, and for the base64 that a message is read back in.
func (n *Node) partBytes() int { return int(min(max(n.payload(), minPayload)/2, maxPartBytes)) }

// quota is the account's storage and what is left of it, in bytes of one replica.
func (n *Node) quota(ctx context.Context) (all, free int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	account, err := n.js.AccountInfo(ctx)
	if err != nil {
		return 0, 0, err
	}
	replicas := int64(max(n.journal.handle.CachedInfo().Config.Replicas, 1))
	// An account's limit counts every replica, and a tier's only one.
	all, used := account.Limits.MaxStore/replicas, account.Store
	if tier, ok := account.Tiers[fmt.Sprint("R", replicas)]; ok {
		all, used = tier.Limits.MaxStore, tier.Store
	} else if account.Limits.MaxStore < 0 {
		all = -1
	}
	if all < 0 {
		return unlimited, unlimited, nil
	}
	return all, max(all-int64(used)/replicas, 0), nil
}

func (s stream) maxBytes() int64 {
	if most := s.handle.CachedInfo().Config.MaxBytes; most > 0 {
		return most
	}
	return unlimited
}

// checkLimits refuses those that cannot be followed.
func (n *Node) checkLimits(ctx context.Context) error {
	if size := n.payload(); size < minPayload {
		return fmt.Errorf("%w: a message may have %d bytes; raise max_payload, and any max_msg_size of Weir's streams, to %d or more", errLimits, size, minPayload)
	}
	all, free, err := n.quota(ctx)
	if err != nil {
		return err
	}
	n.free.Store(free)
	switch all = min(all, n.journal.maxBytes()); {
	case all < minStorage:
		return fmt.Errorf("%w: a replica may store %d bytes; raise the account's max_file, and any max_bytes of %s, to %d or more for each", errLimits, all, n.journal.name, minStorage)
	case uint64(all/journalShare) < n.cfg.JournalBytes:
		n.cfg.Log.Warn().Int64("bytes", all).Msg("JetStream's storage limit leaves no room for --journal-mb, so the journal is cut back sooner")
	}
	return nil
}

// journalShare is the part of its room that the journal may fill: a third. The rest
// is for the next snapshot, the spare, and what arrives meanwhile.
const journalShare = 3

// ration gives the writer what it may add before the next call, and returns the size
// at which a journal that now has these bytes is full. Storage that has run out could
// not take the snapshot that frees it, so the writer waits rather than get there.
func (t *Term) ration(journalBytes uint64) (full uint64) {
	n, b := t.node, &t.backlog
	// While JetStream elects a leader it cannot say, and the last answer stands.
	ctx, cancel := context.WithTimeout(t.ctx, stallTime)
	defer cancel()
	if _, free, err := n.quota(ctx); err == nil {
		n.free.Store(free)
	}
	free := max(min(n.free.Load(), n.journal.maxBytes()-int64(journalBytes)), 0)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.allow(free, n.spare.maxBytes())
	return (journalBytes + uint64(free)) / journalShare
}

// allow shares out free storage. What waits in the spare must also fit the journal.
func (b *backlog) allow(free, spareBytes int64) {
	b.credit, b.most = max(free/8, minPayload), int(min(maxBacklog, free/2, spareBytes/2))
	b.changed.Broadcast()
}
