package cluster

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// lockedStandby is a node whose ledger another program locks.
type lockedStandby struct {
	*rig
	data   string
	lock   *sql.Tx
	cancel context.CancelFunc
	term   *Term
	done   chan error
}

type lockTime int

const (
	atOnce lockTime = iota
	// atTheFence is after the node has the lease, and before it has saved its fence.
	atTheFence
)

type watchedWrites struct {
	jetstream.JetStream
	onWrite func()
}

func (w watchedWrites) PublishMsg(ctx context.Context, msg *nats.Msg, options ...jetstream.PublishOpt) (*jetstream.PubAck, error) {
	w.onWrite()
	return w.JetStream.PublishMsg(ctx, msg, options...)
}

// standByLocked returns once the node has failed to write.
func (r *rig) standByLocked(data string, when lockTime) *lockedStandby {
	s, failed := &lockedStandby{rig: r, data: data, done: make(chan error, 1)}, make(chan struct{}, 16)
	db, err := sql.Open("sqlite3", filepath.Join(data, "ledger.db")+"?_txlock=immediate")
	r.must(err)
	r.Cleanup(func() { r.must(db.Close()) })
	lock := sync.OnceFunc(func() {
		var err error
		if s.lock, err = db.BeginTx(r.Context(), nil); err != nil {
			r.Error(err)
		}
	})
	n := r.join(data)
	n.journal.js, n.cfg.OnHealth = watchedWrites{n.js, lock}, func(error) { failed <- struct{}{} }
	ctx, cancel := context.WithCancel(r.Context())
	s.cancel = cancel
	go func() {
		var err error
		s.term, err = n.StandBy(ctx, func() error {
			if when == atOnce {
				lock()
			}
			return nil
		})
		s.done <- err
	}()
	select {
	case <-failed:
	case err := <-s.done:
		r.Fatalf("it stopped standing by: %v", err)
	}
	return s
}

// takesOver unlocks the ledger, and expects these commits in it.
func (s *lockedStandby) takesOver(want ...string) {
	s.Helper()
	s.must(s.lock.Rollback())
	s.must(<-s.done)
	s.term.End()
	s.holds(s.data, want...)
}

func TestAStandbyWaitsForItsLedger(t *testing.T) {
	t.Run("in the journal", func(t *testing.T) {
		r, data := newRig(t), t.TempDir()
		r.takeOver(data).crash()
		a := r.takeOver(t.TempDir())
		r.must(a.commit("before"))
		s := r.standByLocked(data, atOnce)
		r.must(a.commit("meanwhile"))
		a.crash()
		s.takesOver("before", "meanwhile")
	})
	t.Run("in a snapshot", func(t *testing.T) {
		r := newRig(t)
		a := r.takeOver(r.withACounter())
		r.cutBack(a)
		s := r.standByLocked(t.TempDir(), atOnce)
		r.must(a.commit("meanwhile"))
		a.crash()
		s.takesOver("journal.skip", "meanwhile")
		r.hasCounters(s.data, 1)
	})
	t.Run("in founding the journal", func(t *testing.T) {
		r := newRig(t)
		s := r.standByLocked(r.withACounter(), atTheFence)
		s.takesOver()
		r.hasCounters(s.data, 1)
	})
}

func TestAStandbyThatCannotWriteLeavesTheLeaseAlone(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	r.takeOver(data).crash()
	offered, err := r.admin.leases.Create(t.Context(), "all", []byte("holder"+onOffer))
	r.must(err)
	s := r.standByLocked(data, atOnce)
	lease, err := r.admin.leases.Get(t.Context(), "all")
	if r.must(err); lease.Revision() != offered {
		t.Errorf("the lease has become %q", lease.Value())
	}
	s.takesOver()
}

func TestAStandbyThatCannotSaveItsFenceLetsAnotherTakeOver(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	r.takeOver(data).crash()
	s := r.standByLocked(data, atTheFence)
	// A lease that it fails to give up is not renewed either.
	var rival candidate
	r.until("the lease to be free", func() bool {
		_, due := rival.due(t.Context(), r.admin)
		return due
	})
	other := r.takeOver(t.TempDir())
	r.must(other.commit("by the other"))
	other.crash()
	s.takesOver("by the other")
}

func TestAStandbyThatWaitsForItsLedgerCanBeStopped(t *testing.T) {
	r := newRig(t)
	r.must(r.takeOver(t.TempDir()).commit("unwritten"))
	s := r.standByLocked(t.TempDir(), atOnce)
	s.cancel()
	if err := <-s.done; !errors.Is(err, context.Canceled) {
		t.Errorf("standing by ended in %v", err)
	}
	r.must(s.lock.Rollback())
	r.takeOver(s.data)
	r.holds(s.data, "unwritten")
}

func TestAStandbyWhoseLedgerIsDeletedStops(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	r.must(r.takeOver(t.TempDir()).commit("one"))
	f := r.follower(data)
	r.catchUp(f)
	r.must(f.ledger.Close())
	_, err := r.join(data).StandBy(t.Context(), func() error { return os.Remove(filepath.Join(data, "ledger.db")) })
	if !strings.Contains(fmt.Sprint(err), "deleted while in use") {
		t.Errorf("standing by ended in %v", err)
	}
}

func TestOnlyAFaultOfStorageHasARoleTriedAgain(t *testing.T) {
	r := newRig(t)
	full, mistake := &fs.PathError{Op: "write", Path: "endpoints.json", Err: syscall.ENOSPC}, errors.New("the address is in use")
	standing, serving := []error{full, nil, nil}, []error{full, mistake}
	next := func(outcomes *[]error) (err error) {
		err, *outcomes = (*outcomes)[0], (*outcomes)[1:]
		return err
	}
	cfg := r.admin.cfg
	cfg.Data = r.withACounter()
	err := Run(t.Context(), cfg, Roles{
		StandBy: func() (func(), error) { return func() {}, next(&standing) },
		Serve:   func(context.Context, *Term) error { return next(&serving) },
	})
	if !errors.Is(err, mistake) {
		t.Errorf("running ended in %v", err)
	}
}
