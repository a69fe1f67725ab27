package model

import (
	"bytes"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/ledger"
)

// recording is one real exchange with a provider.
type recording struct {
	ID          string         `json:"id"`
	Provider    string         `json:"provider"`
	Path        string         `json:"path"`
	Request     jsontext.Value `json:"request"`
	Status      int            `json:"status"`
	ContentType string         `json:"content_type"`
	Body        string         `json:"body"`
	HasUsage    bool           `json:"has_usage"`
	Edits       []string       `json:"edits"`
	Expect      figures        `json:"expect"`
	// Gap corrects Expect.
	Gap jsontext.Value `json:"gap"`
}

type figures struct {
	Model      string   `json:"model"`
	Input      int64    `json:"input_tokens"`
	Output     int64    `json:"output_tokens"`
	CacheRead  int64    `json:"cache_read_tokens"`
	CacheWrite int64    `json:"cache_write_tokens"`
	Cost       *float64 `json:"cost_usd"`
}

func recordings(t *testing.T) (all []recording) {
	t.Helper()
	dir := os.Getenv("WEIR_CORPUS")
	if dir == "" {
		t.Skip("WEIR_CORPUS is not set; it names the folder that has the recorded replies in models/corpus.jsonl")
	}
	data, err := os.ReadFile(filepath.Join(dir, "models", "corpus.jsonl"))
	must(t, err)
	for line := range bytes.Lines(data) {
		var r recording
		must(t, json.Unmarshal(line, &r))
		if r.Gap.Kind() == '{' {
			must(t, json.Unmarshal(r.Gap, &r.Expect))
		}
		all = append(all, r)
	}
	if len(all) == 0 {
		t.Fatal("the corpus is empty")
	}
	return all
}

func TestRecordedRepliesAreRelayedAndPriced(t *testing.T) {
	all := recordings(t)
	for _, form := range []string{"whole", "split", "crlf", "gzip"} {
		t.Run(form, func(t *testing.T) {
			f := start(t, setup{unmetered: []string{"openai/v1/responses"}})
			if random := rand.New(rand.NewPCG(1, 2)); form != "whole" {
				f.pieces.Store(new(func() int { return 1 + random.IntN(1<<random.IntN(9)) }))
			}
			for _, r := range all {
				t.Run(r.ID, func(t *testing.T) {
					if form == "crlf" {
						r.Body = strings.ReplaceAll(strings.ReplaceAll(r.Body, "\r\n", "\n"), "\n", "\r\n")
					}
					if f.reply(r.Status, r.Body, "Content-Type", r.ContentType); form == "gzip" {
						f.reply(r.Status, compress(t, "gzip", r.Body), "Content-Type", r.ContentType, "Content-Encoding", "gzip")
					}
					got := f.post("/"+r.Provider+r.Path, string(r.Request))
					row := next(t, f.settled)
					got.want(t, r.Status, r.Body)
					equal(t, got.header.Get("Content-Type"), r.ContentType)
					r.check(t, row)
				})
			}
		})
	}
}

func (r *recording) check(t *testing.T, row ledger.Call) {
	want := r.Expect
	switch {
	case r.Status != http.StatusOK:
		if row.InputTokens+row.OutputTokens != 0 || row.Cost != 0 || row.Estimated {
			t.Errorf("a refused call was settled as %+v", row)
		}
		return
	case !r.HasUsage || want.Input == 0:
		if row.InputTokens == 0 || row.Cost == 0 || !row.Estimated {
			t.Errorf("a reply without usage was settled as %+v", row)
		}
		return
	}
	want.Model, want.Cost = strings.TrimPrefix(want.Model, "models/"), nil
	equal(t, figures{row.Name, row.InputTokens, row.OutputTokens, row.CacheReadTokens, row.CacheWriteTokens, nil}, want)
	equal(t, row.Estimated, false)
	equal(t, row.UnknownModel, r.Expect.Cost == nil)
	// A gap that adds input tokens and gives no cost leaves a cost that omits them.
	atLeast := bytes.Contains(r.Gap, []byte(`"input_tokens"`)) && !bytes.Contains(r.Gap, []byte(`"cost_usd"`))
	switch cost := r.Expect.Cost; {
	case cost == nil, atLeast && row.Cost.Dollars() > *cost && row.Cost.Dollars() < 2**cost:
	case math.Abs(row.Cost.Dollars()-*cost) > 1e-9:
		t.Errorf("the cost is %s, want %g", row.Cost, *cost)
	}
}

func TestInputEstimatesCoverRecordedRequests(t *testing.T) {
	// These bring in input that no request shows or hints at.
	unseen := []string{`"cachedContent"`, `"compound-`}
	// These get an allowance in place of a count.
	allowed := []string{"web_search", "googleSearch", "urlContext", "odeExecution", "code_interpreter", "advisor", "tool_search", "fileData"}
	var ratios []float64
	for _, r := range recordings(t) {
		has := func(text string) bool { return bytes.Contains(r.Request, []byte(text)) }
		cut := slices.ContainsFunc(r.Edits, func(edit string) bool { return strings.HasPrefix(edit, "request:") && strings.Contains(edit, "cut") })
		if r.Expect.Input == 0 || cut {
			continue
		}
		path, _, _ := strings.Cut(r.Path, "?")
		request, err := wire.ParseRequest(r.Provider, wire.Classify(r.Provider, http.MethodPost, path), r.Request)
		must(t, err)
		estimate, actual := request.Worst.InputTokens, r.Expect.Input
		ratio := float64(estimate) / float64(actual)
		t.Logf("%-45s %6d for %6d: %.2f", r.ID, estimate, actual, ratio)
		if slices.ContainsFunc(unseen, has) || slices.ContainsFunc(allowed, has) {
			continue
		}
		most := 6*actual + 400
		if has(`"tools"`) || has(`"output_config"`) {
			most += 700 // for what the provider may tell the model about them
		}
		if ratios = append(ratios, ratio); estimate < actual || estimate > most {
			t.Errorf("%s: estimated %d tokens for %d", r.ID, estimate, actual)
		}
	}
	slices.Sort(ratios)
	t.Logf("%d requests show all their input: the ratio is from %.2f to %.2f, median %.2f", len(ratios), ratios[0], ratios[len(ratios)-1], ratios[len(ratios)/2])
}
