package api

import (
	"database/sql"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func TestSeriesHoldWhatHappenedInEachBucket(t *testing.T) {
	f := newFixture(t, someRules)
	f.decide(httpEvent, httpEvent, httpEvent)
	f.Console.sample()
	f.pass(10 * time.Second)
	f.decide(usageEvent, `{"type":"mcp.request"}`)
	f.Console.sample()

	all := tally{Allow: 3, Ask: 1, Block: 1, Spent: events.Dollar * 3 / 2}
	want := []tally{{}, {Allow: 2, Block: 1}, {}, {Allow: 1, Ask: 1, Spent: all.Spent}}
	if got := get[series](f, "/console/series"); !slices.Equal(got.Buckets[56:], want) || !got.End.Equal(f.now().Add(5*time.Second)) {
		t.Errorf("got %+v", got)
	}
	if got := get[statusPage](f, "/console/status"); got.Totals != all || got.Asks != 1 || got.Keys != 2 {
		t.Errorf("got %+v", got)
	}
	f.pass(30 * time.Minute)
	f.Console.sample()
	if got := get[series](f, "/console/series?span=5m").Buckets; !slices.Equal(got, make([]tally, 60)) {
		t.Errorf("after half an hour, got %+v", got)
	}
	if got := get[series](f, "/console/series?span=1h").Buckets; got[29] != all {
		t.Errorf("over an hour, got %+v", got)
	}
	f.want(400, "GET /console/series?span=1y", "", bearer)
}

func TestScansTakeABoundedShareOfTime(t *testing.T) {
	const cost, watched = 50 * time.Millisecond, 10 * time.Minute
	for _, filters := range []int{1, 8} {
		start, scans := time.Unix(0, 0), map[string]int{}
		now := start
		cache := scanCache{clock: func() time.Time { return now }, list: func(f scope) ([]engine.Counter, int) {
			now = now.Add(cost)
			scans[f.vm]++
			return nil, 0
		}}
		for ; now.Sub(start) < watched; now = now.Add(time.Second) {
			for console := range 16 {
				cache.fullest(scope{vm: fmt.Sprint(console % filters)})
			}
		}
		share := int(watched/restFactor/cost) / filters
		for vm, n := range scans {
			if n > share+1 || n < share/2 {
				t.Errorf("of %d filters, %s was scanned %d times, want about %d", filters, vm, n, share)
			}
		}
	}
}

func TestDetectionsLeaveMemoryAndStayInHistory(t *testing.T) {
	f := newFixture(t, someRules)
	f.decide(slices.Repeat([]string{strings.Replace(httpEvent, "vm-1", "early", 1)}, 3)...)
	for range maxRecent/100 + 1 {
		f.decide(slices.Repeat([]string{httpEvent}, 100)...)
	}
	const last = maxRecent + 99
	for path, want := range map[string]string{
		"/console/detections":                            fmt.Sprint(100, last-99, true),
		fmt.Sprint("/console/detections?after=", last-2): fmt.Sprint(2, last-1, false),
		"/console/detections?vm=early":                   "0 0 true",
		"/console/history?vm=early":                      "1 1 false",
		"/console/history?limit=300":                     fmt.Sprint(300, last-299, true),
	} {
		page, first := get[detectionsPage](f, path), int64(0)
		if len(page.Detections) > 0 {
			first = page.Detections[0].Seq
		}
		if got := fmt.Sprint(len(page.Detections), first, page.Truncated); got != want {
			t.Errorf("%s: the count, first seq and truncated are %s, want %s", path, got, want)
		}
	}
	f.want(400, "GET /console/history?limit=0", "", bearer)
	f.want(400, "GET /console/detections?after=x", "", bearer)
}

func TestLiveViewsWorkWhileTheLedgerIsLocked(t *testing.T) {
	f := newFixture(t, someRules)
	f.decide(httpEvent, httpEvent, httpEvent, `{"type":"mcp.request"}`)
	other, err := sql.Open("sqlite3", filepath.Join(f.dir, "ledger.db"))
	must(t, err)
	defer other.Close()
	lock, err := other.Conn(t.Context())
	must(t, err)
	defer lock.Close()
	_, err = lock.ExecContext(t.Context(), "BEGIN EXCLUSIVE")
	must(t, err)

	views := func(health string) {
		t.Helper()
		f.Console.sample()
		session := f.signIn()
		for path, want := range map[string]string{
			"/console/status": health, "/console/series": `"block":1`, "/console/counters": `"spent":1.5`,
			"/console/detections": `"rule":"burst"`, "/console/rules": `"matches":1`, "/v1/asks": `"pending"`,
			"/console/vms": `"refused":1`, "/console/vm?vm=vm-1": `"name":"a.test"`,
		} {
			if got := f.want(200, "GET "+path, "", session).Body.String(); !strings.Contains(got, want) {
				t.Errorf("%s: want %s in %s", path, want, got)
			}
		}
	}
	// First while the writer waits for the lock, and then once it has given up.
	reply := f.Engine.BeginJSON([]byte(usageEvent), engine.Sender{})
	views(`"spent_usd":1.5`)
	if got := string(reply.AppendJSON(nil)); !strings.Contains(got, "not yet on disk") {
		t.Fatalf("the lock did not hold the writer: %s", got)
	}
	views("database is locked")
}

func TestAssetsMakeNoMarkupAndLoadNothingFromOutside(t *testing.T) {
	f := newFixture(t, someRules)
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|https?://[\w.]+`)
	files, err := fs.ReadDir(assets, "assets")
	must(t, err)
	for _, file := range files {
		w := f.want(200, "GET /assets/"+file.Name(), "", bearer)
		if found := forbidden.FindString(strings.ReplaceAll(w.Body.String(), "http://www.w3.org/2000/svg", "")); found != "" {
			t.Errorf("%s has %s", file.Name(), found)
		}
		if h := w.Header(); h.Get("Content-Type") == "" || h.Get("Content-Security-Policy") != consolePolicy {
			t.Errorf("%s has the headers %v", file.Name(), h)
		}
	}
}
