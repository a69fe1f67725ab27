package prices

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/weir/weir/events"
)

func details(m *events.Model) []*int64 {
	return []*int64{&m.CacheReadTokens, &m.CacheWriteTokens, &m.CacheWrite1hTokens, &m.InputAudioTokens, &m.InputImageTokens,
		&m.InputVideoTokens, &m.CacheAudioTokens, &m.CacheImageTokens, &m.OutputAudioTokens, &m.OutputImageTokens, &m.ReasoningTokens}
}

// The prices are arbitrary, so that no promise rests on the usual order of rates.
func drawTable(t *rapid.T) *Table {
	drawCard := func(serviceTier string) card {
		c := card{serviceTier: serviceTier}
		for i := range itemCount {
			if serviceTier == "" && (i == input || i == output) || rapid.Bool().Draw(t, "priced") {
				c.prices = append(c.prices, price{item: i, base: rate(rapid.IntRange(0, 50).Draw(t, items[i].name)) * dollar})
			}
		}
		return c
	}
	e := &entry{id: "m", match: match{{{op: opEquals, text: "m"}}}, standard: []card{drawCard("")}, variants: []card{drawCard("flex")}}
	return &Table{builtin: &catalog{providers: []*provider{{id: "acme", entries: []*entry{e}}}}, imported: new(catalog), names: newNameCache()}
}

func TestWorstCoversEveryOutcome(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, upTo := drawTable(t), func(n int64) int64 { return rapid.Int64Range(0, n).Draw(t, "count") }
		plain := events.Model{Provider: "acme", Name: "m", InputTokens: upTo(1000), OutputTokens: upTo(1000), WebSearches: upTo(3)}
		cost, _ := table.Cost(&plain, noon)
		if worst, _ := table.Worst(&plain, noon); worst != cost {
			t.Fatalf("with no details the hold is $%s and the cost $%s", worst, cost)
		}

		may := plain
		may.ServiceTier = rapid.SampledFrom([]string{"", "flex"}).Draw(t, "tier")
		for _, n := range details(&may) {
			*n = upTo(1200)
		}
		worst, _ := table.Worst(&may, noon)
		for range 20 {
			used := may
			for _, n := range append(details(&used), &used.InputTokens, &used.OutputTokens) {
				*n -= upTo(*n)
			}
			used.ServiceTier = rapid.SampledFrom([]string{"", may.ServiceTier}).Draw(t, "served")
			if cost, _ := table.Cost(&used, noon); cost > worst {
				t.Fatalf("%+v costs $%s, above the hold of $%s for %+v", used, cost, worst, may)
			}
		}

		may.OutputTokens += upTo(1000)
		if more, _ := table.Worst(&may, noon); more < worst {
			t.Fatalf("a higher cap lowered the hold from $%s to $%s", worst, more)
		}
	})
}
