package prices

import (
	"strings"
	"testing"

	"github.com/weir/weir/events"
)

func overridden(t *testing.T, table *Table, text string) *Table {
	t.Helper()
	table, err := table.WithOverrides("p.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func TestOverridePrices(t *testing.T) {
	const text = `---
version: 1
fallback: {input: 1_000, output: "$2e3"}
models:
  - name: m  # ours
    provider: acme
    input: $5
    output: 010
    cache_read: .5
    web_search: 10
    above:
      2_000_000: {input: 9}
      1000000: {input: 7}
    service_tiers:
      priority: {output: 30}
`
	for _, text := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"} {
		check(t, overridden(t, Default(), text).Cost, []priceCase{
			{why: "standard", m: events.Model{InputTokens: million, CacheReadTokens: million / 2, OutputTokens: million, WebSearches: 1}, want: "12.76"},
			{why: "long", m: events.Model{InputTokens: 2 * million}, want: "14"},
			{why: "longer", m: events.Model{InputTokens: 3 * million}, want: "27"},
			{why: "priority", m: events.Model{InputTokens: million, OutputTokens: million, ServiceTier: "priority"}, want: "35"},
			{why: "fallback", m: events.Model{Name: "other", InputTokens: million, OutputTokens: million}, want: "3000", unknown: true},
		})
	}
}

func TestOverrideNames(t *testing.T) {
	listed := tableOf(t, "["+feedOf(`"id":"google","provider_match":{"contains":"vertex"},"model_match":{"starts_with":"g"}`,
		`g-1-2024-01-01 90 {"equals":"g-1-2024-01-01"}`, `g-1 91 {"starts_with":"g-1"}`, `g-2 92 {"equals":"g-2"}`)+"]")
	checkNames(t, overridden(t, listed, `models:
  - {name: "own-*", input: 1, output: 0}
  - {name: Ｏwn-Big, input: ２, output: 0}
  - {name: "*", provider: local, input: 0, output: 0}
  - {name: g-1, provider: gemini, input: 3, output: 0}
  - {name: g-1, input: 4, output: 0}
  - {name: g-2, provider: eu-vertex, input: 5, output: 0}
  - {name: 3.10, input: 6, output: 0}
`), []nameCase{
		{"", "own-small", "1"}, {"any", "own-big", "2"}, {"any", "own-big-2026-01-05", "2"}, {"any", "not-own-big", ""},
		{"local", "own-big", "0"}, {"local", "g-1", "0"},
		{"google", "g-1", "3"}, {"gemini", "models/g-1", "3"}, {"", "g-1", "3"}, {"google", "g-1-002", "3"},
		{"google", "g-1-2024-01-01", "90"}, // a snapshot with a price of its own
		{"eu-vertex", "g-2", "5"}, {"google", "g-2", "92"}, {"", "3.10", "6"},
	})
	checkNames(t, listed, []nameCase{{"google", "g-1", "91"}})
}

func TestOverrideProblems(t *testing.T) {
	const model = "models:\n  - name: m\n    output: 1\n"
	for text, want := range map[string]string{
		"# nothing\n":                       "p.yaml:1: the file is empty",
		"model: []":                         `p.yaml:1: unknown key "model" in the file (did you mean models?)`,
		"models: {}":                        "p.yaml:1: models must be a list",
		"models: [m]":                       "p.yaml:1: a model must be a mapping",
		"version: 2":                        "p.yaml:1: the only version is 1",
		"models: [\n":                       "p.yaml:1: ",
		"models: []\n---\nmodels: []":       "p.yaml:3: a second YAML document",
		"fallback: 5":                       "p.yaml:1: fallback must be a mapping",
		"fallback: {input: 0, output: 1}":   "p.yaml:1: an unknown model is never free",
		"fallback: {input: 1,5, output: 1}": `p.yaml:1: unknown key "5"`,
		"models: [{input: 1, output: 1}]":   "p.yaml:1: a model needs a name",
		"models: [{name: “m”, input: 1, output: 1}]": "p.yaml:1: name has the character U+201C",
		model:                                      `p.yaml:2: "m" needs an input price`,
		model + "    input:\n":                     "p.yaml:4: input has no value",
		model + "    input: 1,5\n":                 `p.yaml:4: input: "1,5" is not an amount of dollars`,
		model + "    input: -1\n":                  "p.yaml:4: input: -1 is not between",
		model + "    input: 3e-6\n":                "p.yaml:4: input: 3e-6 looks like the price of one token",
		model + "    input: &a 1\n":                "p.yaml:4: anchors",
		model + "    output: 2\n":                  "p.yaml:4: ",
		model + "    provider: acme.\n":            `p.yaml:4: provider "acme." has stray punctuation`,
		model + "    provider: a, b\n":             `give one provider`,
		model + "    provider: a*\n":               "p.yaml:4: a provider cannot be a pattern",
		model + "    above: {200k: {}}\n":          `p.yaml:4: "200k" is not a number of input tokens`,
		model + "    above: {1: {reasoning: 1}}\n": "p.yaml:4: reasoning has a price for long prompts but none for short ones",
		model + "    service_tiers: {slow: {}}\n":  `p.yaml:4: unknown key "slow" in service_tiers`,
		model + "  - name: M\n":                    `p.yaml:4: "m" already has prices, at p.yaml:2`,
	} {
		if _, err := Default().WithOverrides("p.yaml", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
