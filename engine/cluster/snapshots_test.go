package cluster

import (
	"testing"
)

// cutBack does what compact does once the journal is full.
func (r *rig) cutBack(a active) {
	snapshot, err := a.compactOnce(0, 1)
	r.must(err)
	_, err = a.compactOnce(snapshot, 1)
	r.must(err)
}

func TestTheJournalIsNotCutBackToASnapshotThatFailed(t *testing.T) {
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	r.must(a.write(counter("spend")))
	for _, name := range []string{position{Journal: r.admin.id, Seq: 2}.snapshotName(), "of-a-deleted-journal.9"} {
		_, err := r.admin.snapshots.PutBytes(t.Context(), name, []byte("some of it"))
		r.must(err)
	}
	r.cutBack(a)
	extent, err := r.admin.journal.extent(t.Context())
	r.must(err)
	if objects, err := r.admin.snapshots.List(t.Context()); len(objects) != 1 || extent.FirstSeq != 3 {
		t.Errorf("%d snapshots are left (%v), and the journal starts at %d", len(objects), err, extent.FirstSeq)
	}
	late := t.TempDir()
	r.takeOver(late)
	r.hasCounters(late, 1)
}

func TestAWriteWhoseAnswerWasLostIsNotCutAway(t *testing.T) {
	r := newRig(t)
	f := r.follower(t.TempDir())
	link := &flaky{JetStream: f.js}
	f.journal.js = link
	a, err := r.usurp(f)
	r.must(err)
	link.deaf.Store(true)
	r.must(a.commit("one"))
	r.cutBack(a)
	link.deaf.Store(false)
	r.until("the backlog to empty", func() bool { return a.Stats().Backlog == 0 })
}
