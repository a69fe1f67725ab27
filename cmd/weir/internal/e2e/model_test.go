package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	budgetRules = `version: 1
rules:
  - {id: usd, event: model.request, per: [credential], limit: {cost: $1, window: 1d}, action: block}
`
	apiKey = "sk-test-0123456789abcdef"
	// Each call is held for a little over a cent, and costs $0.005025.
	chatRequest = `{"model":"gpt-4o","max_tokens":1000,"stream":true,"stream_options":{"include_usage":true},"messages":[{"role":"user","content":"a private thought"}]}`
	firstChunk  = `data: {"model":"gpt-4o","choices":[{"index":0,"delta":{"content":"Hello there"}}]}` + "\n\n"
	lastChunks  = `data: {"model":"gpt-4o","choices":[],"usage":{"prompt_tokens":10,"completion_tokens":500,"total_tokens":510}}` + "\n\ndata: [DONE]\n\n"
)

// mockProvider streams a first chunk, and the rest once release is closed.
func mockProvider(t *testing.T, release <-chan struct{}) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, firstChunk)
		w.(http.Flusher).Flush()
		select {
		case <-release:
			_, _ = io.WriteString(w, lastChunks)
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// chat returns once the reply has begun.
func (d *daemon) chat() (*http.Response, error) {
	req, err := http.NewRequestWithContext(d.t.Context(), http.MethodPost, "http://"+d.addrs["model"]+"/openai/v1/chat/completions", strings.NewReader(chatRequest))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+apiKey)
	return http.DefaultClient.Do(req)
}

func (d *daemon) chatToTheEnd() string {
	d.t.Helper()
	resp, err := d.chat()
	d.must(err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	d.must(err)
	return resp.Status + " " + string(body)
}

func decodeLines[T any](s *site, text string) (rows []T) {
	s.t.Helper()
	for line := range strings.Lines(text) {
		var row T
		s.must(json.Unmarshal([]byte(line), &row))
		rows = append(rows, row)
	}
	return rows
}

// agreed checks that the one counter equals the ledger's sums, and returns them.
func (s *site) agreed() (spent, held events.USD) {
	s.t.Helper()
	for _, c := range decodeLines[ledger.Call](s, s.weir("", "ledger", "calls", "--json", "--limit", "0")) {
		if c.Status == ledger.Held {
			held += c.Cost
		} else {
			spent += c.Cost
		}
	}
	counter := decodeLines[engine.Counter](s, s.weir("", "counters", "--json"))[0]
	if counter.Spent != spent.Dollars() || counter.Held != held.Dollars() || spent+held > events.Dollar {
		s.t.Errorf("the counter is %+v; the ledger has $%s spent and $%s held", counter, spent, held)
	}
	return spent, held
}

func TestParallelCallsStayInBudgetAndAgreeWithTheLedger(t *testing.T) {
	s := newSite(t, budgetRules)
	release := make(chan struct{})
	flags := []string{"--model", "0", "--model-upstream", "openai=" + mockProvider(t, release), "--hold-wait", "100ms"}
	d := s.serve(flags...)
	s.weir(fmt.Sprintf(`{"type":"model.usage","credential":%q,"model":{"cost_usd":0.8}}`, events.Digest(apiKey)), "decide")

	admitted := make(chan io.ReadCloser, 200)
	var wg sync.WaitGroup
	for range 200 {
		wg.Go(func() {
			switch resp, err := d.chat(); {
			case err != nil:
				t.Error(err)
			case resp.StatusCode == http.StatusOK:
				admitted <- resp.Body
			default:
				resp.Body.Close()
			}
		})
	}
	wg.Wait()
	close(admitted)
	if _, held := s.agreed(); len(admitted) != 19 || held < events.Dollar/100*19 {
		t.Fatalf("%d calls hold $%s, want the 19 that fit", len(admitted), held)
	}

	// Five clients hang up, and the rest read to the end.
	for range 5 {
		(<-admitted).Close()
	}
	close(release)
	for body := range admitted {
		_, err := io.Copy(io.Discard, body)
		s.must(err)
		body.Close()
	}
	d.stop()
	d = s.serve(flags...)
	spent, held := s.agreed()
	if held != 0 || spent < 800_000_000+14*5_025_000 {
		t.Errorf("$%s spent and $%s held with nothing in flight", spent, held)
	}

	// Whether or not this call's usage is on disk by the kill, the two agree.
	s.contains(d.chatToTheEnd(), "200 OK", firstChunk+lastChunks)
	d.kill()
	log := d.log()
	s.serve()
	if after, held := s.agreed(); after+held < spent+5_025_000 {
		t.Errorf("a call was lost: $%s spent and $%s held", after, held)
	}

	names, _ := filepath.Glob(s.path("data/*"))
	for _, name := range names {
		data, err := os.ReadFile(name)
		s.must(err)
		if text := log + string(data); strings.Contains(text, apiKey[8:]) || strings.Contains(text, "private thought") {
			t.Errorf("%s or the log has the key or the prompt", name)
		}
	}
}

func TestGrantResetAndSpend(t *testing.T) {
	s := newSite(t, strings.Replace(budgetRules, "$1", "$0.012", 1))
	release := make(chan struct{})
	close(release)
	d := s.serve("--model", "0", "--model-upstream", "openai="+mockProvider(t, release), "--vm", "vm-1")
	s.contains(d.chatToTheEnd(), "200 OK")
	s.contains(d.chatToTheEnd(), "429", "usd: $0.005025 of $0.012 used")

	s.contains(s.weir("", "counters", "grant", "$0.005", "--rule", "usd", "--as", "ops"), "$0.005025 of $0.017 used")
	s.contains(d.chatToTheEnd(), "200 OK")
	s.contains(d.chatToTheEnd(), "429")
	if _, _, status := s.try("", "counters", "reset"); status != 2 {
		t.Errorf("a reset of nothing in particular gave exit %d", status)
	}
	s.contains(s.weir("", "counters", "reset", "--rule", "usd", "--as", "ops"), "reset 1 counter")
	s.contains(d.chatToTheEnd(), "200 OK")
	d.stop()

	s.contains(s.weir("", "ledger", "actions", "--json", "--since", "1h"), `"by":"ops","action":"counters.grant"`, `"amount":"$0.005"`, `"by":"ops","action":"counters.reset"`)
	s.contains(s.weir("", "ledger", "spend", "--by", "vm,model", "--json"), `"calls":3,"input_tokens":30,"output_tokens":1500`, `"cost_usd":0.015075`, `"model":"gpt-4o","vm":"vm-1"`)
	s.contains(s.weir("", "ledger", "spend", "--by", "vm,model,day"), "DAY", "$0.015075")
}

func TestPriceOverridesAreReloaded(t *testing.T) {
	s := newSite(t, budgetRules)
	const own = "models:\n  - {name: in-house, input: $%d, output: 0}\n"
	const used = `{"type":"model.usage","model":{"name":"in-house","input_tokens":1000}}`
	s.write("prices.yaml", fmt.Sprintf(own, 1))
	d := s.serve("--prices", "prices.yaml")
	s.weir(used, "decide")
	s.write("prices.yaml", "models: nonsense\n")
	d.await("prices were not reloaded")
	s.weir(used, "decide")
	s.write("prices.yaml", fmt.Sprintf(own, 5))
	d.await("prices reloaded")
	s.weir(used, "decide")
	s.contains(s.weir("", "ledger", "spend", "--json"), `"cost_usd":0.007,"estimated_usd":0`)
}
