package cluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestCommitsGoOnWithoutTheJournal(t *testing.T) {
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	r.must(a.commit("before"))
	r.listen(r.admin.journal, false)
	r.must(errors.Join(a.commit("during"), a.commit("still")))
	if stats, err := a.Stats(), a.Spare(); stats.Spared < 2 || stats.Backlog == 0 || !strings.Contains(fmt.Sprint(err), "going to the spare") {
		t.Errorf("the figures are %+v, and health says %v", stats, err)
	}

	r.listen(r.admin.journal, true)
	r.until("the spare to be copied and emptied", func() bool {
		extent, err := r.admin.spare.extent(t.Context())
		return err == nil && extent.Msgs == 1 && a.Stats().Backlog == 0 && a.Spare() == nil
	})
	r.must(a.commit("after"))
	next := t.TempDir()
	r.takeOver(next)
	r.holds(next, "before", "during", "still", "after")
}

func TestWhatOnlyTheSpareHasOutlivesItsEngine(t *testing.T) {
	for _, heir := range []string{"another node", "the same node"} {
		t.Run(heir, func(t *testing.T) {
			r, data := newRig(t), t.TempDir()
			a := r.takeOver(data)
			r.listen(r.admin.journal, false)
			r.must(errors.Join(a.commit("one"), a.commit("two"), a.tendOnce(), a.tendOnce()))
			a.crash()
			r.listen(r.admin.journal, true)
			if heir == "another node" {
				data = t.TempDir()
			}
			r.must(r.takeOver(data).commit("three"))
			r.holds(data, "one", "two", "three")
			late := t.TempDir()
			r.takeOver(late)
			r.holds(late, "one", "two", "three")
		})
	}
}

func TestAFormerEngineCannotCommitThroughTheSpare(t *testing.T) {
	r := newRig(t)
	former := r.takeOver(t.TempDir())
	r.takeOver(t.TempDir())
	r.listen(r.admin.journal, false)
	if err := former.commit("stale"); !errors.Is(err, errFenced) || former.Active() {
		t.Errorf("the commit ended in %v, and the term in %v", err, former.Err())
	}
}

func TestACommitThatNeitherStreamTakesFailsAndLandsOnce(t *testing.T) {
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	r.listen(r.admin.journal, false)
	r.listen(r.admin.spare, false)
	err := a.commit("late")
	if a.OnHealth(err); !errors.Is(err, errNotReplicated) || a.ailing.Load() {
		t.Errorf("the commit ended in %v; the lease is on offer: %t", err, a.ailing.Load())
	}
	r.listen(r.admin.spare, true)
	r.until("the ledger to recover", func() bool { return a.ledger.Err() == nil })
	r.listen(r.admin.journal, true)
	next := t.TempDir()
	r.takeOver(next)
	r.holds(next, "late")
}

func TestAWriteToTheSpareWhoseAnswerWasLostIsNotTakenForTheNext(t *testing.T) {
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	r.listen(r.admin.journal, false)
	r.must(a.commit("one"))
	a.backlog.mu.Lock()
	a.backlog.spare.seq--
	a.backlog.mu.Unlock()
	r.must(a.commit("two"))
	a.crash()
	r.listen(r.admin.journal, true)
	next := t.TempDir()
	r.takeOver(next)
	r.holds(next, "one", "two")
}

func TestTheBacklogIsBounded(t *testing.T) {
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	r.listen(r.admin.journal, false)
	r.must(a.commit("one"))
	a.backlog.mu.Lock()
	a.backlog.bytes += maxBacklog
	a.backlog.mu.Unlock()
	if err := a.commit("two"); !strings.Contains(fmt.Sprint(err), "64 MiB are waiting in the spare") {
		t.Errorf("the commit ended in %v", err)
	}
	r.listen(r.admin.journal, true)
	r.until("the ledger to recover", func() bool { return a.ledger.Err() == nil })
}

func TestAGapBeforeTheSpareIsReported(t *testing.T) {
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	_, err := a.writeSpare(1, 5, []byte{firstPart | lastPart})
	r.must(err)
	r.refuses(t.TempDir(), "had reached 4, but its stream ends at 1")
}

func TestTheSpareOfADeletedJournalIsIgnored(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	a := r.takeOver(data)
	r.listen(r.admin.journal, false)
	r.must(a.commit("once"))
	a.crash()
	r.must(r.admin.js.DeleteStream(t.Context(), r.admin.journal.name))
	r.takeOver(data).crash()
	r.takeOver(data)
	r.holds(data, "once")
}

func TestARivalsFenceOnTheSpareAloneEndsTheTerm(t *testing.T) {
	r := newRig(t)
	r.takeOver(t.TempDir()).crash()
	rival := r.follower(t.TempDir())
	r.catchUp(rival)
	a := r.takeOver(t.TempDir())
	if rival.fence(t.Context(), rival.newTerm("rival", time.Now())) == nil {
		t.Fatal("a rival that had not read to the end fenced the journal")
	}
	r.until("the term to end", func() bool { return errors.Is(a.Err(), errFenced) })
}

func TestOneOldAnswerOfTheSpareIsNotTakenForLostWrites(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	a := r.takeOver(data)
	old, err := r.admin.js.Stream(t.Context(), r.admin.spare.name)
	r.must(err)
	r.listen(r.admin.journal, false)
	r.must(a.commit("one"))
	a.crash()
	r.listen(r.admin.journal, true)
	f := r.follower(data)
	link := &flaky{JetStream: f.js}
	link.stale.Store(&old)
	f.spare.js = link
	_, err = r.usurp(f)
	r.must(err)
	r.holds(data, "one")
}

func TestTheSpareIsCutBackWhileABacklogStands(t *testing.T) {
	b := backlog{sent: 10, spare: spared{seq: 3, place: 12}}
	b.spareBounds()
	b.sent, b.spare = 11, spared{seq: 5, place: 14}
	_, early := b.spareBounds()
	b.sent, b.spare = 12, spared{seq: 7, place: 16}
	if _, spent := b.spareBounds(); early != 0 || spent != 3 {
		t.Errorf("the spare is cut back to %d and then %d, want 0 and 3", early, spent)
	}
}

// Engines commit without a break while the journal comes and goes, and while others
// fence them out. Whatever any of them was told is safe must be there once.
func TestNoAcknowledgedCommitIsLostOrRepeated(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	var (
		mu           sync.Mutex
		acknowledged []string
		engines      sync.WaitGroup
	)
	count := func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(acknowledged)
	}
	folders := []string{t.TempDir(), t.TempDir(), t.TempDir()}
	gone := make([]chan struct{}, len(folders))
	for turn := range 12 {
		at := turn % len(folders)
		if gone[at] != nil {
			<-gone[at]
		}
		a, done := r.takeOver(folders[at]), make(chan struct{})
		gone[at] = done
		engines.Go(func() {
			defer close(done)
			defer a.crash()
			// The pause lets a rival in, which a lost lease does in a real cluster.
			for i := 0; pause(a.ctx, time.Duration(i%4)*5*time.Millisecond) == nil; i++ {
				if name := fmt.Sprint(turn, "-", i); a.commit(name) == nil {
					mu.Lock()
					acknowledged = append(acknowledged, name)
					mu.Unlock()
				}
			}
		})
		for range 1 + random.IntN(2) {
			r.listen(r.admin.journal, false)
			goal := count() + 2 + random.IntN(8)
			r.until("commits", func() bool { return count() >= goal })
			r.listen(r.admin.journal, true)
		}
	}
	last := t.TempDir()
	r.takeOver(last)
	engines.Wait()
	kept := r.commits(last)
	for _, name := range acknowledged {
		if !slices.Contains(kept, name) {
			t.Errorf("commit %s is lost", name)
		}
	}
	if len(slices.Compact(slices.Sorted(slices.Values(kept)))) != len(kept) {
		t.Errorf("a commit is repeated in %q", kept)
	}
}
