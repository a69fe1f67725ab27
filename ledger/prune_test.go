package ledger

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/weir/weir/events"
)

// before picks the series of detections up to but not including the nth.
func before(n int) PruneOptions {
	return PruneOptions{Before: detection(n).Time, Now: epoch.Add(24 * time.Hour), By: "ops"}
}

func wantPruned(t *testing.T, dir string, opts PruneOptions, want Pruned) {
	t.Helper()
	if got, err := Prune(t.Context(), dir, opts); err != nil || got != want {
		t.Fatalf("got %+v and %v, want %+v", got, err, want)
	}
}

func ask(id string, status events.AskStatus) Ask { return Ask{ID: id, Time: epoch, Status: status} }

func TestPruneKeepsWhatIsStillNeeded(t *testing.T) {
	t.Parallel()
	dir, e := t.TempDir(), detections(1, 600)
	usable, used, lapsed := ask("usable", events.AskApproved), ask("used", events.AskApproved), ask("lapsed", events.AskApproved)
	usable.Expires, used.Expires, used.Used, lapsed.Expires = epoch.Add(48*time.Hour), epoch.Add(48*time.Hour), epoch, epoch.Add(time.Minute+1)
	e.Asks = []Ask{ask("pending", events.AskPending), ask("denied", events.AskDenied), usable, used, lapsed}
	e.Calls = []Call{call("held", Held, 1), call("expired", Expired, 1)}
	for n := range 600 {
		e.Calls = append(e.Calls, call(fmt.Sprint(n), Settled, 1))
	}
	e.Actions = []Action{{Time: epoch, Action: "counters.reset"}}
	e.State = []State{{Kind: "example", Key: []byte("key"), Value: []byte("value")}}
	record(t, dir, e)

	dry, want := before(591), Pruned{Detections: 590, Calls: 601, Asks: 3, Actions: 1}
	dry.DryRun = true
	wantPruned(t, dir, dry, want)
	wantSound(t, dir, 600)
	wantPruned(t, dir, before(591), want)
	wantPruned(t, dir, before(591), Pruned{})
	wantSound(t, dir, 10)

	var left string
	must(t, outsider(t, dir).QueryRow(`SELECT concat_ws(' ', (SELECT group_concat(call) FROM calls), (SELECT group_concat(id ORDER BY seq) FROM asks),
		(SELECT group_concat(id ORDER BY seq) FROM ask_changes), (SELECT group_concat(action || ':' || (record ->> 'by') || ':' || (record ->> '$.detail.through')) FROM actions),
		(SELECT count(*) FROM state))`).Scan(&left))
	if want := "held pending,usable pending,usable ledger.prune:ops:590 1"; left != want {
		t.Errorf("got %q, want %q", left, want)
	}

	// An emptied chain goes on from where it was.
	wantPruned(t, dir, before(601), Pruned{Detections: 10})
	wantSound(t, dir, 0)
	record(t, dir, detections(601, 602))
	wantSound(t, dir, 2)
	if got := listDetections(t, dir)[0].Seq; got != 601 {
		t.Errorf("got the seq %d", got)
	}
}

func TestDamageAfterAPruneIsSeen(t *testing.T) {
	t.Parallel()
	for statements, want := range map[string]Problem{
		"DELETE FROM detections WHERE seq = 4":         {4, "detection 4 is missing"},
		"DELETE FROM detections":                       {4, "missing from the end"},
		"UPDATE detections SET vm = 'x' WHERE seq = 4": {4, "does not match its hash"},
		"UPDATE anchor SET (seq, hash) = (SELECT seq, hash FROM detections WHERE seq = 5); DELETE FROM detections WHERE seq <= 5": {4, "shows no prune"},
	} {
		dir := t.TempDir()
		l := open(t, dir, Options{})
		must(t, l.Append(detections(1, 6)).Wait())
		wantPruned(t, dir, before(4), Pruned{Detections: 3})
		must(t, l.Append(detections(7, 8)).Wait())
		must(t, l.Close())
		wantSound(t, dir, 5)

		tamper(t, dir, statements)
		_, err := Prune(t.Context(), dir, before(9))
		wantError(t, err, "evidence of damage")
		wantProblems(t, dir, want)

		backup := t.TempDir()
		must(t, reader(t, dir).Backup(t.Context(), backup))
		wantProblems(t, backup, want)
	}
}

func TestPruneWithAHeadThatLagsOrIsLost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, headName)
	record(t, dir, detections(1, 3))
	lagging, err := os.ReadFile(path)
	must(t, err)
	record(t, dir, detections(4, 6))
	must(t, os.WriteFile(path, lagging, 0))
	wantPruned(t, dir, before(7), Pruned{Detections: 3})
	l := open(t, dir, Options{})
	must(t, l.Damage())
	must(t, l.Close())

	must(t, os.Remove(path))
	_, err = Prune(t.Context(), dir, before(7))
	wantError(t, err, "ledger.head is missing")
	backup := t.TempDir()
	must(t, reader(t, dir).Backup(t.Context(), backup))
	wantProblems(t, backup, Problem{0, "ledger.head is missing"})
}

func TestOnePruneAtATime(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	record(t, dir, detections(1, 3))
	lock := flock.New(filepath.Join(dir, pruneLockName))
	must(t, lock.Lock())
	defer lock.Close()
	_, err := Prune(t.Context(), dir, before(4))
	wantError(t, err, "being pruned already")
}

func TestChangesComeInOrderAndOutliveAPruneUntilRead(t *testing.T) {
	t.Parallel()
	dir, counted := t.TempDir(), ask("a", events.AskPending)
	counted.Count = 2
	record(t, dir, detections(1, 1), Entry{Asks: []Ask{ask("a", events.AskPending), counted}}, detections(2, 2),
		Entry{Asks: []Ask{ask("a", events.AskDenied)}}, detections(3, 3))
	r := reader(t, dir)
	wantChanges := func(at Position, want ...string) {
		t.Helper()
		var got []string
		for {
			page, err := r.Changes(t.Context(), at, 2)
			if must(t, err); len(page) == 0 {
				break
			}
			for _, c := range page {
				if at = c.Position; c.Ask != nil {
					got = append(got, string(c.Ask.Status))
				} else {
					got = append(got, fmt.Sprint(c.Detection.Seq))
				}
			}
		}
		if end, err := r.End(t.Context()); err != nil || end != at || !slices.Equal(got, want) {
			t.Fatalf("got %q to %v, want %q to %v (%v)", got, at, want, end, err)
		}
	}
	wantChanges(Position{}, "1", "pending", "2", "denied", "3")

	opts := before(4)
	opts.Unread = &Position{Detections: 1, Asks: 1}
	wantPruned(t, dir, opts, Pruned{Detections: 1, Unread: 3})
	wantChanges(*opts.Unread, "2", "denied", "3")

	opts.Unread = &Position{Detections: 3, Asks: 2}
	wantPruned(t, dir, opts, Pruned{Detections: 2, Asks: 1})
	record(t, dir, Entry{Asks: []Ask{ask("b", events.AskPending)}})
	wantChanges(*opts.Unread, "pending")
}

func TestPruneVerifyAndBackupBesideTheWriter(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	must(t, l.Append(detections(1, 3000)).Wait())
	var wg sync.WaitGroup
	defer wg.Wait()
	pruned := make(chan struct{})
	wg.Go(func() {
		defer close(pruned)
		if got, err := Prune(t.Context(), dir, before(3001)); err != nil || got.Detections != 3000 {
			t.Errorf("got %+v and %v", got, err)
		}
	})
	wg.Go(func() {
		for n := 3001; n <= 3300; n++ {
			l.Append(Entry{Detections: []events.Detection{detection(n)}, State: []State{{Kind: "n", Value: fmt.Append(nil, n)}}})
			<-l.Append(Entry{}).Done()
		}
	})
	for more := true; more; {
		select {
		case <-pruned:
			more = false
		default:
		}
		wantProblems(t, dir)
		backup := t.TempDir()
		must(t, reader(t, dir).Backup(t.Context(), backup))
		wantProblems(t, backup)
		last, restored := verify(t, backup).Seq, open(t, backup, Options{})
		must(t, restored.Damage())
		if state, err := loadState(restored, "n"); err != nil || last > 3000 && !slices.Equal(state, []string{fmt.Sprint("=", last)}) {
			t.Fatalf("got the state %q and %v beside detection %d", state, err, last)
		}
		must(t, restored.Close())
		wantError(t, reader(t, dir).Backup(t.Context(), backup), "not empty")
	}
	wg.Wait()
	must(t, l.Close())
	wantSound(t, dir, 300)
}

// A page of recent calls is made unreadable, so a prune that walked over it would fail.
func TestAPruneReadsOnlyOldCalls(t *testing.T) {
	t.Parallel()
	dir, e := t.TempDir(), Entry{}
	for n := range 2001 {
		e.Calls = append(e.Calls, call(fmt.Sprint(n), Settled, 1))
		if n%2000 != 0 {
			e.Calls[n].Time = epoch.Add(time.Hour)
		}
	}
	record(t, dir, e)
	path := filepath.Join(dir, dbName)
	file, err := os.ReadFile(path)
	must(t, err)
	const pageSize = 4096
	page := bytes.Index(file, []byte(`"call":"1000"`)) / pageSize * pageSize
	clear(file[page : page+pageSize])
	must(t, os.WriteFile(path, file, 0))
	_, err = reader(t, dir).Spend(t.Context(), CallFilter{}, nil, time.UTC)
	wantError(t, err, "corrupt")
	wantPruned(t, dir, before(1), Pruned{Calls: 2})
	wantPruned(t, dir, before(1), Pruned{})
}
