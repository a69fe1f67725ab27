package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// Frames that compress well are far larger in the ledger's queue than in the stream.
func TestAStandbyFarBehindDropsNothing(t *testing.T) {
	if os.Getenv("WEIR_LONG") == "" {
		t.Skip("a long run, which replicates 96 MB: set WEIR_LONG=1")
	}
	r := newRig(t)
	a := r.takeOver(t.TempDir())
	const commits = 24
	for i := range commits {
		entry := counter(fmt.Sprint(i))
		entry.State = append(entry.State, ledger.State{Kind: "bulk", Key: []byte("b"), Value: make([]byte, 4<<20)})
		r.must(patiently(func() error {
			_, err := a.Replicate([]ledger.Entry{entry})
			return err
		}))
	}
	a.crash()

	// Its disk stands still until it has stopped reading.
	data := t.TempDir()
	f, disk := &follower{Node: r.join(data)}, make(chan struct{})
	var err error
	f.ledger, err = ledger.Open(data, ledger.Options{OnCommit: func(e ledger.Entry) {
		if e.State[0].Kind == "counter" {
			<-disk
		}
	}})
	r.must(err)
	done := make(chan error)
	go func() { done <- patiently(func() error { return f.catchUp(t.Context()) }) }()
	for last, still := int64(0), 0; still < 20 && pause(t.Context(), pollEvery) == nil; still++ {
		if queued := f.ledger.Stats().QueuedBytes; queued != last || queued < maxQueued {
			last, still = queued, 0
		}
	}
	close(disk)
	r.must(errors.Join(<-done, f.ledger.Close()))
	r.hasCounters(data, commits)
}

func TestALateFounderDoesNotReplaceTheFirst(t *testing.T) {
	r := newRig(t)
	late := r.follower(t.TempDir())
	r.catchUp(late)
	r.takeOver(r.withACounter()).crash()
	if late.fence(t.Context(), late.newTerm("late", time.Now())) == nil {
		t.Fatal("a journal was founded twice")
	}
	for _, f := range []*follower{late, r.follower(t.TempDir())} {
		r.catchUp(f)
		r.hasCounters(f.cfg.Data, 1)
	}
}

func TestAFounderThatFailedKeepsItsCounters(t *testing.T) {
	for _, landed := range []bool{false, true} {
		t.Run(fmt.Sprint("its fence landed: ", landed), func(t *testing.T) {
			r := newRig(t)
			data := r.withACounter()
			f := r.follower(data)
			link := &flaky{JetStream: f.js}
			link.deaf.Store(true)
			f.journal.js = link
			r.listen(r.admin.journal, landed)
			if f.fence(t.Context(), f.newTerm("first", time.Now())) == nil {
				t.Fatal("a fence with no answer succeeded")
			}
			r.must(f.ledger.Close())
			r.listen(r.admin.journal, true)
			r.takeOver(t.TempDir())
			if landed {
				r.takeOver(data)
			} else {
				r.refuses(data, "holds counters that are not from this cluster's journal")
			}
			r.hasCounters(data, 1)
		})
	}
}

// loseTail leaves the journal as a power cut can when NATS does not sync.
func (r *rig) loseTail(keep uint64) {
	journal := r.admin.journal
	var kept []*jetstream.RawStreamMsg
	for seq := range keep {
		msg, err := journal.message(r.Context(), seq+1)
		r.must(err)
		kept = append(kept, msg)
	}
	r.must(journal.js.DeleteStream(r.Context(), journal.name))
	_, err := journal.js.CreateStream(r.Context(), journal.handle.CachedInfo().Config)
	r.must(err)
	for _, msg := range kept {
		_, err := journal.append(r.Context(), msg.Sequence-1, msg.Header, msg.Data)
		r.must(err)
	}
}

func TestALedgerWithCommitsThatNATSHasLostStops(t *testing.T) {
	r, data := newRig(t), t.TempDir()
	a := r.takeOver(data)
	r.must(errors.Join(a.commit("kept"), a.commit("lost")))
	a.crash()
	r.loseTail(2)
	r.refuses(data, "had reached 3, but its stream ends at 2")
	r.must(r.takeOver(t.TempDir()).commit("new"))
	r.refuses(data, "another engine has gone on without them")
	r.holds(data, "kept", "lost")
}

func TestAJournalWhoseFirstMessageNamesNoFounderIsFollowed(t *testing.T) {
	r := newRig(t)
	snapshot, _ := pack(counter("spend"))
	fence, _ := pack(ledger.Entry{})
	_, err := r.admin.snapshots.PutBytes(t.Context(), r.admin.id+".0", snapshot)
	r.must(err)
	_, err = r.admin.js.Publish(t.Context(), r.admin.journal.subject, split(fence, maxPartBytes)[0])
	r.must(err)
	data := t.TempDir()
	r.takeOver(data)
	r.hasCounters(data, 1)
}

func TestTimeWithoutAnswersDoesNotRunTheLeaseOut(t *testing.T) {
	r := newRig(t)
	r.takeOver(t.TempDir())
	_, err := r.admin.leases.Create(t.Context(), "all", []byte("holder"))
	r.must(err)
	n := r.join(t.TempDir())
	link := &flaky{JetStream: n.js}
	n.journal.js = link
	// The standby sees the lease once, and then nothing for longer than a lease lasts.
	var mended time.Time
	n.leases = watchedLeases{n.leases, func() {
		if mended.IsZero() {
			link.blind.Store(true)
			mended = time.Now().Add(leaseTime)
			time.AfterFunc(leaseTime, func() { link.blind.Store(false) })
		}
	}}
	term, err := n.StandBy(t.Context(), func() error { return nil })
	r.must(err)
	defer term.End()
	if waited := term.began.Sub(mended); waited < leaseTime/2 {
		t.Errorf("the holder had %s to renew", waited)
	}
}

type watchedLeases struct {
	jetstream.KeyValue
	onRead func()
}

func (w watchedLeases) Get(ctx context.Context, key string) (jetstream.KeyValueEntry, error) {
	w.onRead()
	return w.KeyValue.Get(ctx, key)
}

func TestACommitThatCannotBeEncodedPutsTheLeaseOnOffer(t *testing.T) {
	a := newRig(t).takeOver(t.TempDir())
	event := &events.SecurityEvent{MCP: &events.MCP{Arguments: map[string]any{"n": math.Inf(1)}}}
	err := a.write(ledger.Entry{Detections: []events.Detection{{Event: event}}})
	if a.OnHealth(err); !a.ailing.Load() || !strings.Contains(fmt.Sprint(err), "cannot encode") {
		t.Errorf("the commit ended in %v; the lease is on offer: %t", err, a.ailing.Load())
	}
}
