package ledger

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

// testOutage has a ledger fail with a cause, and checks that it says so and
// loses nothing. begin starts the outage and returns what ends it.
func testOutage(t *testing.T, cause string, begin func(l *Ledger, dir string) (end func())) {
	dir, health := t.TempDir(), make(chan error, 100)
	l := open(t, dir, Options{OnHealth: func(err error) { health <- err }})
	must(t, l.Append(detections(1, 1)).Wait())

	end := begin(l, dir)
	first := l.Append(detections(2, 500))
	second := l.Append(detections(501, 501))
	for _, err := range []error{first.Wait(), second.Wait(), l.Err(), <-health} {
		wantError(t, err, cause)
	}
	for _, e := range []Entry{detections(502, 502), {}} {
		commit := l.Append(e)
		select {
		case <-commit.Done():
			wantError(t, commit.Wait(), cause)
		default:
			t.Fatal("a Commit is pending while the ledger fails")
		}
	}
	if got := l.Stats(); got.Queued != 3 || got.Failures == 0 || got.Dropped != 0 {
		t.Errorf("got %+v", got)
	}

	end()
	for err := <-health; err != nil; err = <-health {
		wantError(t, err, cause)
	}
	must(t, l.Append(detections(503, 503)).Wait())
	must(t, l.Err())
	for i, d := range listDetections(t, dir) {
		if d.EventID != detection(i+1).EventID {
			t.Fatalf("row %d holds the event %s", i+1, d.EventID)
		}
	}
	wantSound(t, dir, 503)
}

func TestLockedDatabase(t *testing.T) {
	t.Parallel()
	testOutage(t, "database is locked", func(_ *Ledger, dir string) func() {
		db := outsider(t, dir)
		execute(t, db, "BEGIN IMMEDIATE")
		return func() { execute(t, db, "ROLLBACK") }
	})
}

func TestFullDatabase(t *testing.T) {
	t.Parallel()
	testOutage(t, "disk is full", func(l *Ledger, _ string) func() {
		limit := func(pages string) {
			_, err := l.store.conn.ExecContext(t.Context(), "PRAGMA max_page_count = "+pages)
			must(t, err)
		}
		limit("1")
		return func() { limit("1000000") }
	})
}

func TestMovedDatabase(t *testing.T) {
	t.Parallel()
	testOutage(t, "moved, replaced or deleted", func(_ *Ledger, dir string) func() {
		path := filepath.Join(dir, dbName)
		must(t, os.Rename(path, path+".away"))
		return func() { must(t, os.Rename(path+".away", path)) }
	})
}

func TestCloseReportsWhatIsLost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	l := open(t, dir, Options{})
	execute(t, outsider(t, dir), "BEGIN IMMEDIATE")
	l.Append(detections(1, 1))
	commit := l.Append(detections(2, 2))
	err := l.Close()
	wantError(t, err, "2 of its entries unwritten")
	wantError(t, err, "database is locked")
	wantError(t, commit.Wait(), "database is locked")
	if !errors.Is(l.Err(), ErrClosed) {
		t.Errorf("got %v, want ErrClosed", l.Err())
	}
}

func TestForeignRowIsSteppedOver(t *testing.T) {
	t.Parallel()
	dir, health := t.TempDir(), make(chan error, 100)
	l := open(t, dir, Options{OnHealth: func(err error) { health <- err }})
	tamper(t, dir, "INSERT INTO detections VALUES (1, 0, '', '', '', '', '', '', '{}', x'00')")
	l.Append(detections(2, 2))
	wantError(t, <-health, "constraint")
	must(t, <-health)
	if report := verify(t, dir); report.Detections != 2 || len(report.Problems) == 0 || report.Problems[0].Seq != 1 {
		t.Errorf("got %+v", report)
	}
}
