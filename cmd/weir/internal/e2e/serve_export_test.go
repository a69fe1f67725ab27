package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

func TestWebhookOutlivesAnOutageAKillAndRetention(t *testing.T) {
	s := newSite(t, "version: 1\nrules: [{id: tools, event: plugin.call, action: ask}]")
	type delivery struct {
		header http.Header
		body   []byte
	}
	var up atomic.Bool
	delivered := make(chan delivery, 16)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); up.Load() {
			delivered <- delivery{r.Header, body}
		} else {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	t.Cleanup(receiver.Close)
	args := []string{"--webhook", receiver.URL + "/hunter2", "--retention", "1ms"}

	d := s.serve(args...)
	_, id, _ := strings.Cut(s.weir(`{"type":"plugin.call","plugin":{"name":"git"}}`, "decide", "--json"), `"ask":"`)
	id, _, _ = strings.Cut(id, `"`)
	d.await("the webhook is failing")
	s.contains(d.api("", "GET", "/healthz", ""), "200 OK", `"degraded"`, "the receiver answered 503")
	s.contains(d.api(s.token(), "GET", "/metrics", ""), "weir_webhook_pending", "weir_webhook_delivered_total 0")
	s.weir("", "asks", "deny", id, "--as", "ops")
	d.await("retention keeps old rows")
	s.contains(s.weir("", "ledger", "prune", "--before", "1ms", "--dry-run", "--json"), `"detections":0`, `"unread":2`)
	if d.kill(); strings.Contains(d.log(), "hunter2") {
		t.Errorf("the URL is in the log:\n%s", d.log())
	}

	d = s.serve(args...)
	up.Store(true)
	secret, err := os.ReadFile(s.path("data/webhook.secret"))
	s.must(err)
	verifier, err := standard.NewWebhook(strings.TrimSpace(string(secret)))
	s.must(err)
	var bodies string
	for range 3 {
		select {
		case got := <-delivered:
			s.must(verifier.Verify(got.body, got.header))
			bodies += string(got.body)
		case <-time.After(patience):
			t.Fatalf("got only %s", bodies)
		}
	}
	s.contains(bodies, `"detection.recorded"`, `"ask.opened"`, `"ask.answered"`, `"by":"ops"`)
	d.await(`"detections":1`)
	s.contains(s.weir("", "ledger", "verify"), "ok: 0 detections after 1 pruned")
	d.stop()
}

func TestABackupAndAPruneKeepBudgets(t *testing.T) {
	s := newSite(t, siteRules)
	s.serve()
	s.weir(modelEvent("request", "a", 4)+modelEvent("usage", "a", 4)+modelEvent("request", "b", 4), "decide")
	s.contains(s.weir("", "ledger", "export", "--calls", "--format", "csv"), "time,corp,profile,vm,call,", `"a",`)
	s.contains(s.weir("", "ledger", "prune", "--before", "0s", "--as", "ops"), "pruned 1 detection, 1 call")
	s.contains(s.weir("", "ledger", "actions"), "ops", "ledger.prune")
	s.contains(s.weir("", "ledger", "backup", "copy"), "ok: 0 detections after 1 pruned")
	_, stderr, _ := s.try("", "ledger", "backup", "copy")
	s.contains(stderr, "is not empty")

	s.serve("--data", "copy")
	s.contains(s.weir(modelEvent("request", "c", 4), "decide", "--data", "copy", "--json"), `"verdict":"block"`, `"current":4`)
}

func TestExportAndPruneRefuseWrongUsage(t *testing.T) {
	s := newSite(t, "")
	const serve = "serve --bus off --api off --dns off --http off --model off "
	for args, want := range map[string]string{
		"ledger export --format xml":          "not one of jsonl, csv, ocsf",
		"ledger export --calls --format ocsf": "not an OCSF finding",
		"ledger export --calls --rule r":      "calls rule",
		"ledger prune":                        "--before 90d",
		"ledger prune --before 2200-01-01":    "in the future",
		"ledger prune --before soon":          "neither an age",
		serve + "--retention 2026-01-01":      "want an age",
		"ledger prune --before 6M":            "capital M is ambiguous",
		"ledger prune --before 90":            "needs a unit",
		"asks approve ID --for 6M":            "capital M is ambiguous",
		serve + "--retention 6M":              "capital M is ambiguous",
		serve + "--retention 0s":              "want an age",
		serve + "--webhook hunter2":           "must be like https",
	} {
		if _, stderr, status := s.try("", strings.Fields(args)...); status != 2 || !strings.Contains(stderr, want) || strings.Contains(stderr, "hunter2") {
			t.Errorf("%s: exit %d: %s", args, status, stderr)
		}
	}
}
