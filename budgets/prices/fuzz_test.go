package prices

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

// checkFile holds a price file to an error that names it, or to prices that are
// not negative.
func checkFile(t *testing.T, table *Table, err error) {
	if err != nil {
		if !strings.Contains(err.Error(), "the-file") {
			t.Errorf("the error does not name the file: %v", err)
		}
		return
	}
	call := &events.Model{Provider: "p", Name: "m", InputTokens: 300_000, OutputTokens: 1000, MaxOutputTokens: 1000}
	at := time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)
	cost, _ := table.Cost(call, at)
	if worst, _ := table.Worst(call, at); cost < 0 || worst < 0 {
		t.Errorf("the cost is %s, and at worst %s", cost, worst)
	}
}

func FuzzTable(f *testing.F) {
	f.Add("weir-prices 1\n\nprovider p\naliases *p\nserves *m\nmodel m ^m *m-v2\n  input=8 output=24 cache_read=0.08\n")
	f.Add(builtinText[:strings.LastIndex(builtinText[:3000], "\nmodel")+1])
	f.Fuzz(func(t *testing.T, text string) {
		table, err := Default().WithImported("the-file", strings.NewReader(text))
		checkFile(t, table, err)
	})
}

func FuzzOverrides(f *testing.F) {
	f.Add("fallback: {input: $50, output: $200}\nmodels:\n  - name: m\n    provider: p\n    input: &a $2.40\n    output: *a\n    above:\n      200_000: {input: $4.80, output: $18}\n")
	f.Add("models:\n  - {name: m, input: 1, output: 2, above: {200_000: {input: 3, output: 4}}}\n")
	f.Fuzz(func(t *testing.T, text string) {
		table, err := Default().WithOverrides("the-file", strings.NewReader(text))
		checkFile(t, table, err)
	})
}

func FuzzImport(f *testing.F) {
	f.Add(goodFeed)
	f.Fuzz(func(t *testing.T, feed string) {
		if text, _, err := Import("feed", strings.NewReader(feed)); err == nil {
			if _, err := Default().WithImported("the-file", bytes.NewReader(text)); err != nil {
				t.Errorf("the import cannot be read: %v\n%s", err, text)
			}
		}
	})
}
