package ledger

import (
	"database/sql"
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/weir/weir/events"
)

// These tests mostly wait for the disk, so more can run at once than there are
// cores. -parallel still overrides it.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8")
	goleak.VerifyTestMain(m)
}

var epoch = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

// detection is the nth of a series, one a second.
func detection(n int) events.Detection {
	at, vm, id := epoch.Add(time.Duration(n)*time.Second), fmt.Sprint("vm-", n%1000), fmt.Sprintf("%026d", n)
	return events.Detection{
		Time: at, Corp: "acme", Profile: "code", VM: vm,
		Match: events.Match{
			Rule: "dns-tunnel", Action: events.ActionBlock, Severity: events.High, First: true,
			Key:     map[string]string{"vm": vm, "dns.domain": "evil.test"},
			Figures: &events.Figures{Measure: "distinct", Current: 1020, Amount: 52, Max: 1024, Window: "1m"},
		},
		Revision: "5d41402abc4b", Verdict: events.Block, Count: 1, EventID: id,
		Reason: "dns-tunnel: 1020 of 1024 used in 1m by " + vm + " under evil.test",
		Event: &events.SecurityEvent{
			Type: events.DNSQuery, ID: id, Time: at, Corp: "acme", Profile: "code", VM: vm,
			DNS: &events.DNS{QName: id + ".evil.test", QType: "A", Domain: "evil.test", Subdomain: id},
		},
	}
}

// detections is an entry with the series from first to last.
func detections(first, last int) (e Entry) {
	for n := first; n <= last; n++ {
		e.Detections = append(e.Detections, detection(n))
	}
	return e
}

func call(id string, status CallStatus, cost events.USD) Call {
	return Call{
		Time: epoch, Corp: "acme", Profile: "code", VM: "vm-1", Call: id, Provider: "openai", Name: "gpt-5",
		Status: status, InputTokens: 100, OutputTokens: 20, CacheReadTokens: 3, CacheWriteTokens: 4, Cost: cost,
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}

func open(t testing.TB, dir string, opts Options) *Ledger {
	t.Helper()
	l, err := Open(dir, opts)
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// record opens the ledger in dir, appends the entries and closes it.
func record(t testing.TB, dir string, entries ...Entry) {
	t.Helper()
	l := open(t, dir, Options{})
	for _, e := range entries {
		l.Append(e)
	}
	must(t, l.Close())
}

func reader(t testing.TB, dir string) *Reader {
	t.Helper()
	r, err := OpenReader(dir)
	must(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func collect[T any](t testing.TB, cursor *Cursor[T]) (rows []T) {
	t.Helper()
	for row, err := range cursor.All(t.Context()) {
		must(t, err)
		rows = append(rows, row)
	}
	return rows
}

func listDetections(t testing.TB, dir string) []events.Detection {
	t.Helper()
	r := reader(t, dir)
	defer r.Close()
	cursor, err := r.Detections(t.Context(), DetectionFilter{})
	must(t, err)
	return collect(t, cursor)
}

func verify(t testing.TB, dir string) Report {
	t.Helper()
	r := reader(t, dir)
	defer r.Close()
	report, err := r.Verify(t.Context())
	must(t, err)
	return report
}

func wantSound(t testing.TB, dir string, rows int64) {
	t.Helper()
	if report := verify(t, dir); len(report.Problems) > 0 || report.Detections != rows {
		t.Fatalf("got the report %+v, want %d sound detections", report, rows)
	}
}

// outsider is another program's connection to the database.
func outsider(t testing.TB, dir string) *sql.DB {
	t.Helper()
	db, err := connect(filepath.Join(dir, dbName), "")
	must(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func execute(t testing.TB, db *sql.DB, statements string) {
	t.Helper()
	_, err := db.Exec(statements)
	must(t, err)
}

func tamper(t testing.TB, dir, statements string) {
	t.Helper()
	db := outsider(t, dir)
	execute(t, db, statements)
	must(t, db.Close())
}
