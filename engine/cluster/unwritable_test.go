package cluster

import (
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"testing"
)

// lockedStandby is a node whose ledger another program locks as soon as it is open.
type lockedStandby struct {
	*rig
	data   string
	lock   *sql.Tx
	cancel context.CancelFunc
	term   *Term
	done   chan error
}

// standByLocked returns once the node has failed to write.
func (r *rig) standByLocked(data string) *lockedStandby {
	s, failed := &lockedStandby{rig: r, data: data, done: make(chan error, 1)}, make(chan error, 16)
	db, err := sql.Open("sqlite3", filepath.Join(data, "ledger.db")+"?_txlock=immediate")
	r.must(err)
	r.Cleanup(func() { r.must(db.Close()) })
	n := r.join(data)
	n.cfg.OnHealth = func(err error) { failed <- err }
	ctx, cancel := context.WithCancel(r.Context())
	s.cancel = cancel
	go func() {
		var err error
		s.term, err = n.StandBy(ctx, func() (err error) {
			s.lock, err = db.BeginTx(r.Context(), nil)
			return err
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
		s := r.standByLocked(data)
		r.must(a.commit("meanwhile"))
		a.crash()
		s.takesOver("before", "meanwhile")
	})
	t.Run("in a snapshot", func(t *testing.T) {
		r := newRig(t)
		a := r.takeOver(r.withACounter())
		r.cutBack(a)
		s := r.standByLocked(t.TempDir())
		r.must(a.commit("meanwhile"))
		a.crash()
		s.takesOver("journal.skip", "meanwhile")
		r.hasCounters(s.data, 1)
	})
	t.Run("in founding the journal", func(t *testing.T) {
		r := newRig(t)
		s := r.standByLocked(r.withACounter())
		s.takesOver()
		r.hasCounters(s.data, 1)
	})
}

func TestAStandbyThatCannotSaveItsFenceLetsAnotherTakeOver(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	r.takeOver(data).crash()
	s := r.standByLocked(data)
	r.until("the lease to be free", func() bool {
		lease, err := r.admin.leases.Get(t.Context(), "all")
		return err == nil && len(lease.Value()) == 0
	})
	other := r.takeOver(t.TempDir())
	r.must(other.commit("by the other"))
	other.crash()
	s.takesOver("by the other")
}

func TestAStandbyThatWaitsForItsLedgerCanBeStopped(t *testing.T) {
	r := newRig(t)
	r.must(r.takeOver(t.TempDir()).commit("unwritten"))
	s := r.standByLocked(t.TempDir())
	s.cancel()
	if err := <-s.done; !errors.Is(err, context.Canceled) {
		t.Errorf("standing by ended in %v", err)
	}
	r.must(s.lock.Rollback())
	r.takeOver(s.data)
	r.holds(s.data, "unwritten")
}
