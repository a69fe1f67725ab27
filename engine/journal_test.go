package engine_test

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func TestCrashKeepsSpendHoldsLocksAndFirstDetections(t *testing.T) {
	f := onDisk(t, dollarADay, "id: r, event: http.request, limit: {count: 1, window: 1s}, lock: 1h, action: block")
	f.expect(request("spent", 50), events.Allow)
	f.expect(usage("spent", 30), events.Allow)
	f.expect(request("held", 60), events.Allow)
	equal(t, "admitted", f.admitted(2, same), 1)
	f.crash()
	f.wait(time.Minute)

	equal(t, "detections", len(f.detections()), 1)
	equal(t, "the lock's wait", new(f.expect(same(0), events.Block)).RetryAfter(), 59*time.Minute)
	equal(t, "spent", f.counter("usd").Spent, 0.3)
	equal(t, "held", f.counter("usd").Held, 0.6)
	f.expect(usage("held", 10), events.Allow)
	equal(t, "the use once settled", f.counter("usd").Current, 0.4)
}

func TestCheckpointKeepsOtherCounters(t *testing.T) {
	f := onDisk(t,
		"id: names, event: http.request, limit: {distinct: 2, of: http.host, window: 1h}, action: block",
		"id: rate, event: mcp.request, limit: {count: 1, window: 1m, burst: 2}, action: block")
	f.expect(get("vm-1", "a.test"), events.Allow)
	f.expect(get("vm-1", "b.test"), events.Allow)
	f.expect(tool("t", nil), events.Allow)
	f.wait(20 * time.Second)
	f.expect(tool("t", nil), events.Allow)
	f.must(f.Checkpoint())
	f.crash()
	f.expect(get("vm-1", "a.test"), events.Allow)
	f.expect(get("vm-1", "c.test"), events.Block)
	equal(t, "the wait", new(f.expect(tool("t", nil), events.Block)).RetryAfter(), 40*time.Second)
}

func TestRepeatsAreFoldedAndTheirCountsAddUp(t *testing.T) {
	f := onDisk(t, "id: r, event: http.request, limit: {count: 0, window: 1h}, cooldown: 1m, action: block")
	f.admitted(100, same)
	f.expect(get("vm-2", "a.test"), events.Block)
	equal(t, "rows during the cooldown", len(f.detections()), 2)
	f.wait(time.Minute)
	f.Tidy()
	equal(t, "the folded row's count", f.detections()[2].Count, 99)
	f.admitted(10, same)
	f.wait(time.Minute)
	f.admitted(5, same)
	f.restart()
	var total int64
	for _, d := range f.detections() {
		total += d.Count
	}
	equal(t, "the sum of the counts", total, 116)
}

func TestSecretsStayOutOfTheDataFolder(t *testing.T) {
	f := onDisk(t, "id: r, event: mcp.request, per: [vm, mcp.arguments.token, mcp.arguments], limit: {count: 1, window: 1h}, lock: 1h, action: ask")
	call := func(token string) *events.SecurityEvent {
		return tool("post", map[string]any{"token": token, "prompt": "a-private-thought", "path": "/srv/report"})
	}
	f.expect(call("hunter2-one"), events.Allow)
	f.expect(call("hunter2-two"), events.Allow)
	if d := f.expect(call("hunter2-one"), events.Ask); d.Ask == "" || strings.Contains(string(d.AppendJSON(nil)), "hunter2") {
		t.Errorf("got %s", d.AppendJSON(nil))
	}
	f.restart()
	var all strings.Builder
	names, _ := filepath.Glob(filepath.Join(f.dir, "*"))
	for _, name := range names {
		data, err := os.ReadFile(name)
		f.must(err)
		all.Write(data)
	}
	for text, want := range map[string]bool{"hunter2": false, "private-thought": false, "/srv/report": true} {
		equal(t, text+" on disk", strings.Contains(all.String(), text), want)
	}
}

func TestUnwritableLedger(t *testing.T) {
	f := onDisk(t, dollarADay, "id: r, event: http.request, limit: {count: 2, window: 1h}, action: block")
	f.expect(request("running", 50), events.Allow)

	db, err := sql.Open("sqlite3", filepath.Join(f.dir, "ledger.db"))
	f.must(err)
	defer db.Close()
	other, err := db.Conn(context.Background())
	f.must(err)
	defer other.Close()
	_, err = other.ExecContext(context.Background(), "BEGIN IMMEDIATE")
	f.must(err)

	for _, call := range []string{"meets the failure", "comes after it"} {
		if d := f.expect(request(call, 10), events.Block); !strings.Contains(d.Error, "ledger cannot be written") {
			t.Errorf("the call that %s got %s", call, d.AppendJSON(nil))
		}
	}
	equal(t, "healthy", f.Err() == nil, false)
	equal(t, "admitted under a plain limit", f.admitted(5, same), 2)
	equal(t, "usage is flagged", f.expect(usage("running", 20), events.Allow).Error != "", true)
	equal(t, "the use", f.counter("usd").Current, 0.2)

	_, err = other.ExecContext(context.Background(), "ROLLBACK")
	f.must(err)
	for deadline := time.Now().Add(time.Minute); f.journal.Append(ledger.Entry{}).Wait() != nil && time.Now().Before(deadline); {
		for f.Err() != nil && time.Now().Before(deadline) {
			runtime.Gosched()
		}
	}
	equal(t, "the error on sending usage again", f.expect(usage("running", 20), events.Allow).Error, "")
	f.crash()
	equal(t, "the use after a crash", f.counter("usd").Current, 0.2)
	equal(t, "detections", len(f.detections()), 1)
}
