package ledgercmd

import (
	"bufio"
	"context"
	"database/sql"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

var ledgerEpoch = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

// sampleLedger is an open ledger with three detections and two calls.
func sampleLedger(t *testing.T) (string, *ledger.Ledger) {
	dir := t.TempDir()
	l, err := ledger.Open(dir, ledger.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	err = l.Append(ledger.Entry{
		Detections: []events.Detection{{
			Time: ledgerEpoch, Corp: "acme", Profile: "code", VM: "vm-1", Verdict: events.Block, Count: 1, Reason: "1020 of 1024 used",
			Match: events.Match{Rule: "tunnel", Severity: events.High},
			Event: &events.SecurityEvent{Type: events.DNSQuery, DNS: &events.DNS{QName: strings.Repeat("ab", 30) + ".evil.test"}},
		}, {
			Time: ledgerEpoch.Add(time.Hour), Corp: "acme", Profile: "chat", VM: "vm-2", Verdict: events.Allow, Count: 40, Reason: "\x1b[2J",
			Match: events.Match{Rule: "burst", Severity: events.Low, Action: events.ActionBlock, Shadow: true},
			Event: &events.SecurityEvent{Type: events.HTTPRequest, HTTP: &events.HTTP{Method: "GET", Host: "a.test", Path: "/"}},
		}, {
			Time: ledgerEpoch.Add(2 * time.Hour), Corp: "other", Profile: "code", VM: "vm-1", Verdict: events.Ask, Count: 1, Reason: "matched",
			Match: events.Match{Rule: "tools", Severity: events.Critical},
			Event: &events.SecurityEvent{Type: events.MCPRequest, MCP: &events.MCP{Server: "fs", Tool: "delete"}},
		}},
		Calls: []ledger.Call{{
			Time: ledgerEpoch, Corp: "acme", Profile: "code", VM: "vm-1", Call: "c1", Provider: "openai", Name: "gpt-5",
			Status: ledger.Settled, InputTokens: 1200, OutputTokens: 80, Cost: events.Dollar / 4,
		}, {
			Time: ledgerEpoch.Add(time.Hour), Corp: "other", Profile: "chat", VM: "vm-2", Call: "c2", Provider: "groq", Name: "new",
			Status: ledger.Expired, InputTokens: 5, OutputTokens: 4096, Cost: 2 * events.Dollar, Estimated: true, UnknownModel: true,
		}},
	}).Wait()
	if err != nil {
		t.Fatal(err)
	}
	return dir, l
}

func runLedger(ctx context.Context, dir, args string, stdout, stderr io.Writer) error {
	cmd := Command()
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.SetArgs(append(strings.Fields(args), "--data", dir))
	cmd.SetOut(stdout)
	cmd.SetErr(stderr)
	return cmd.ExecuteContext(ctx)
}

// ledgerTranscript is what a command prints: its output, its notes and its error.
func ledgerTranscript(t *testing.T, dir, args string) string {
	var stdout, stderr strings.Builder
	if err := runLedger(t.Context(), dir, args, &stdout, &stderr); err != nil {
		fmt.Fprintln(&stderr, "error:", err)
	}
	if stderr.Len() > 0 {
		return stdout.String() + "stderr: " + stderr.String()
	}
	return stdout.String()
}

func TestLedgerOutput(t *testing.T) {
	dir, _ := sampleLedger(t)
	for args, want := range map[string]string{
		"query": `
SEQ  TIME                  CORP   PROFILE  VM    RULE    SEVERITY  VERDICT               COUNT  EVENT                                  REASON
1    2026-01-05T10:00:00Z  acme   code     vm-1  tunnel  high      block                 1      dns abababababababab…ababab.evil.test  1020 of 1024 used
2    2026-01-05T11:00:00Z  acme   chat     vm-2  burst   low       allow (shadow block)  40     http GET a.test/                       \x1b[2J
3    2026-01-05T12:00:00Z  other  code     vm-1  tools   critical  ask                   1      mcp fs delete                          matched
`,
		"calls": `
TIME                  CORP   PROFILE  VM    CALL  PROVIDER  NAME   INPUT  OUTPUT  COST   STATUS
2026-01-05T10:00:00Z  acme   code     vm-1  c1    openai    gpt-5  1200   80      $0.25  settled
2026-01-05T11:00:00Z  other  chat     vm-2  c2    groq      new    5      4096    $2     expired, estimated, unknown model
`,
		"calls --json --limit 1": `
{"time":"2026-01-05T11:00:00Z","corp":"other","profile":"chat","vm":"vm-2","call":"c2","provider":"groq","name":"new","status":"expired","input_tokens":5,"output_tokens":4096,"cache_read_tokens":0,"cache_write_tokens":0,"cost_usd":2,"estimated":true,"unknown_model":true}
stderr: older calls were left out: these are the newest 1 (--limit 0 lists all)
`,
		"query --vm nobody": "\nstderr: no detections found\n",
	} {
		if got := "\n" + ledgerTranscript(t, dir, args); got != want {
			t.Errorf("%s: got%s\nwant%s", args, got, want)
		}
	}
}

func TestLedgerFilters(t *testing.T) {
	dir, _ := sampleLedger(t)
	for args, want := range map[string]string{
		"query --vm vm-1":                "tunnel tools",
		"query --corp other":             "tools",
		"query --profile chat":           "burst",
		"query --rule burst":             "burst",
		"query --verdict BLOCK":          "tunnel",
		"query --severity High":          "tunnel",
		"query --min-severity high":      "tunnel tools",
		"query --since 2026-01-05T11:00": "burst tools",
		"query --until 2026-01-05T11:00": "tunnel",
		"query --limit 2":                "burst tools",
		"query --limit 0":                "tunnel burst tools",
		"calls --vm vm-1":                "c1",
		"calls --corp other":             "c2",
		"calls --profile chat":           "c2",
		"calls --provider groq":          "c2",
		"calls --provider Groq":          "c2",
		"calls --name gpt-5":             "c1",
		"calls --status Settled":         "c1",
		"calls --since 2026-01-05T11:00": "c2",
		"calls --until 2026-01-05T11:00": "c1",
	} {
		out := ledgerTranscript(t, dir, args+" --json")
		var got []string
		for _, name := range []string{"tunnel", "burst", "tools", "c1", "c2"} {
			if strings.Contains(out, `"`+name+`"`) {
				got = append(got, name)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %s, want %s", args, out, want)
		}
	}
}

func TestLedgerAges(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"15m": 15 * time.Minute, "1h30m": 90 * time.Minute, "7D": 7 * day, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour,
		"2w": 14 * day, "99999w": 100_000 * day, "2026-01-05": 10 * time.Hour, "1767607140": time.Minute,
	} {
		if got, err := parseLedgerTime("since", text, ledgerEpoch); err != nil || ledgerEpoch.Sub(got) != want {
			t.Errorf("%s: got %v and %v, want %v ago", text, got, err, want)
		}
	}
	for _, text := range []string{"-15m", "d", "1y", "1d5", "1x2h", "01/02/2026", "6M", "15", "1.5", "20260105"} {
		if got, err := parseLedgerTime("since", text, ledgerEpoch); err == nil {
			t.Errorf("%s: got %v, want an error", text, got)
		}
	}
}

func TestLedgerFollow(t *testing.T) {
	dir, l := sampleLedger(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	r, w := io.Pipe()
	go func() { w.CloseWithError(runLedger(ctx, dir, "query --follow --json --vm vm-2", w, io.Discard)) }()

	lines := bufio.NewScanner(r)
	for _, want := range []string{`{"seq":2,`, `{"seq":5,`} {
		if !lines.Scan() || !strings.HasPrefix(lines.Text(), want) {
			t.Fatalf("got %q and %v, want %s", lines.Text(), lines.Err(), want)
		}
		if want == `{"seq":2,` {
			l.Append(ledger.Entry{Detections: []events.Detection{{VM: "vm-1"}, {VM: "vm-2"}}})
		}
	}
	interrupt()
	if lines.Scan() || lines.Err() != nil {
		t.Errorf("got %q and %v after the interrupt", lines.Text(), lines.Err())
	}
}

func TestLedgerDamage(t *testing.T) {
	dir, _ := sampleLedger(t)
	expect := func(args string, parts ...string) {
		t.Helper()
		got := ledgerTranscript(t, dir, args)
		for _, part := range parts {
			if !strings.Contains(got, part) {
				t.Errorf("%s: got %q, want %q in it", args, got, part)
			}
		}
	}
	expect("verify", "ok: 3 detections, head 3 ")
	expect("verify --json", `{"detections":3,"seq":3,`, `"problems":[]}`)

	db, err := sql.Open("sqlite3", filepath.Join(dir, "ledger.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec("UPDATE detections SET record = '{' WHERE seq = 2"); err != nil {
		t.Fatal(err)
	}
	expect("verify", "detection 2 does not match its hash", "error: the ledger in "+dir+" is damaged")
	expect("verify --json", `"problems":[{"seq":2,`, "is damaged")
	expect("query", "tunnel", "tools", "error: row 2 of detections")
}

func TestExportTakesTheFiltersOfQuery(t *testing.T) {
	dir, _ := sampleLedger(t)
	for _, filter := range []string{"", "--vm vm-1", "--min-severity high --limit 1", "--rule burst"} {
		want := ledgerTranscript(t, dir, "query --json "+filter)
		if got := ledgerTranscript(t, dir, "export "+filter); got != want || !strings.Contains(got, `"seq"`) {
			t.Errorf("%s: got %s, want %s", filter, got, want)
		}
		if got := ledgerTranscript(t, dir, "export --format ocsf "+filter); strings.Count(got, `"class_uid":2004`) != strings.Count(want, `"seq"`) {
			t.Errorf("%s: got %s", filter, got)
		}
	}
}
