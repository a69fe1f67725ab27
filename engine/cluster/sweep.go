package cluster

import (
	"context"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// sweep removes what the object store keeps for ever: the chunks of a snapshot whose
// sender died, and the markers of deleted ones. The term must not be sending one.
func (t *Term) sweep(ctx context.Context) error {
	n := t.node
	// Info writes to its handle.
	store, err := n.js.Stream(ctx, "OBJ_"+n.bucket())
	if err != nil {
		return err
	}
	prefix := "$O." + n.bucket()
	info, err := store.Info(ctx, jetstream.WithSubjectFilter(prefix+".>"))
	if err != nil || len(info.State.Subjects) == 0 {
		return err
	}
	objects, err := n.snapshots.List(ctx, jetstream.ListObjectsShowDeleted())
	if err != nil && !errors.Is(err, jetstream.ErrNoObjectsFound) {
		return err
	}
	waste, listed := info.State.Subjects, map[string]bool{}
	for _, object := range objects {
		name := prefix + ".M." + base64.URLEncoding.EncodeToString([]byte(object.Name))
		if listed[name] = true; !object.Deleted {
			delete(waste, name)
			delete(waste, prefix+".C."+object.NUID)
		}
	}
	for subject := range waste {
		if strings.HasPrefix(subject, prefix+".M.") && !listed[subject] {
			return errors.New("the list of snapshots came from a replica that is behind")
		}
	}
	if len(waste) == 0 {
		return nil
	}
	// A successor's snapshot looks the same while it is being sent.
	if err := t.mustBeLatest(ctx); err != nil {
		return err
	}
	for subject := range waste {
		if err := store.Purge(ctx, jetstream.WithPurgeSubject(subject)); err != nil {
			return err
		}
	}
	return nil
}

// mustBeLatest fails if another engine has fenced the journal.
func (t *Term) mustBeLatest(ctx context.Context) error {
	extent, err := t.node.journal.extent(ctx)
	if err != nil || extent.LastSeq == t.backlog.lastSent() {
		return err
	}
	last, err := t.node.journal.message(ctx, max(extent.LastSeq, t.backlog.lastSent()))
	if err == nil && last.Header.Get(writerHeader) != t.id {
		return errFenced
	}
	return err
}
