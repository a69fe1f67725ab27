package cluster

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/ledger"
)

// noise is a counter that does not compress.
func noise(key string, size int) ledger.Entry {
	e := counter(key)
	e.State[0].Value = make([]byte, size)
	rand.Read(e.State[0].Value)
	return e
}

func TestJournalSpareAndSnapshotsFitMaxPayload(t *testing.T) {
	for _, payload := range []int32{minPayload, 64 << 10, 256 << 10} {
		t.Run(fmt.Sprint(payload), func(t *testing.T) {
			r := limitedRig(t, payload, 0)
			r.admin = r.join(t.TempDir())
			a := r.takeOver(t.TempDir())
			r.must(a.write(noise("journal", 3*int(payload))))
			r.listen(r.admin.journal, false)
			r.must(a.write(noise("spare", 3*int(payload))))
			r.listen(r.admin.journal, true)
			r.until("the backlog to empty", func() bool { return a.Stats().Backlog == 0 })
			r.cutBack(a)
			late := t.TempDir()
			r.takeOver(late)
			r.hasCounters(late, 2)
			r.holds(late, "journal.skip")
		})
	}
}

func TestTheJournalStaysWithinItsStorage(t *testing.T) {
	const storage, each = 4 << 20, 64 << 10
	for name, quota := range map[string]int64{"of the account": storage, "of the stream": 0} {
		t.Run(name, func(t *testing.T) {
			r := limitedRig(t, 0, quota)
			if n := r.join(t.TempDir()); quota == 0 {
				config := n.journal.handle.CachedInfo().Config
				config.MaxBytes = storage
				_, err := n.js.UpdateStream(t.Context(), config)
				r.must(err)
			}
			a := r.takeOver(t.TempDir())
			for i := range 3 * storage / each {
				r.must(a.write(noise(fmt.Sprint(i%5), each)))
			}
			a.crash()
			late := t.TempDir()
			r.must(r.takeOver(late).commit("after"))
			r.hasCounters(late, 5)
		})
	}
}

func TestLimitsThatCannotBeFollowedAreRefused(t *testing.T) {
	for want, limits := range map[string][2]int64{"max_payload": {2 << 10, 0}, "max_file": {0, 1 << 20}} {
		t.Run(want, func(t *testing.T) {
			r := limitedRig(t, int32(limits[0]), limits[1])
			_, err := Join(t.Context(), Config{Conn: r.conn, Replicas: 1, Data: t.TempDir()})
			if !errors.Is(err, errLimits) || !strings.Contains(err.Error(), want) {
				t.Errorf("joining ended in %v", err)
			}
		})
	}
}

func TestOnlyTheActiveEngineRemovesTheChunksOfAnInterruptedSnapshot(t *testing.T) {
	r := newRig(t)
	former := r.takeOver(r.withACounter())
	former.crash()
	a := r.takeOver(t.TempDir())
	a.crash()
	subject := "$O." + r.admin.bucket() + ".C.interrupted"
	_, err := r.admin.js.Publish(t.Context(), subject, []byte("some of it"))
	r.must(err)
	gone := func() bool {
		_, err := r.admin.chunks.GetLastMsgForSubject(t.Context(), subject)
		return errors.Is(err, jetstream.ErrMsgNotFound)
	}
	if err := former.sweep(t.Context()); !errors.Is(err, errFenced) || gone() {
		t.Fatalf("a replaced engine swept: %v", err)
	}
	r.takeOver(t.TempDir())
	r.until("the chunk to go", gone)
	late := t.TempDir()
	r.takeOver(late)
	r.hasCounters(late, 1)
}

func TestTheSpareLeavesRoomForTheJournalToRecover(t *testing.T) {
	const storage, each = 4 << 20, 128 << 10
	r := limitedRig(t, 0, storage)
	r.admin = r.join(t.TempDir())
	a := r.takeOver(t.TempDir())
	r.listen(r.admin.journal, false)
	var err error
	for i := 0; err == nil && i < storage/each; i++ {
		err = a.write(noise("spend", each))
	}
	if !strings.Contains(fmt.Sprint(err), "waiting in the spare stream") {
		t.Fatalf("filling the spare ended in %v", err)
	}
	r.listen(r.admin.journal, true)
	r.until("commits to succeed", func() bool { return a.ledger.Err() == nil && a.Stats().Backlog == 0 })
	for range storage / each {
		r.must(a.write(noise("spend", each)))
	}
}
