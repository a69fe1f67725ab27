package prices

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/weir/weir/events"
)

// feedOf makes a provider of models that are given as "id input-price match".
func feedOf(members string, models ...string) string {
	for i, model := range models {
		words := strings.SplitN(model, " ", 3)
		models[i] = fmt.Sprintf(`{"id":%q,"prices":{"input_mtok":%s},"match":%s}`, words[0], words[1], words[2])
	}
	return fmt.Sprintf(`{%s,"models":[%s]}`, members, strings.Join(models, ","))
}

func TestNames(t *testing.T) {
	table := tableOf(t, "["+strings.Join([]string{
		feedOf(`"id":"acme","model_match":{"contains":"ant"},"provider_match":{"contains":"acme"},"fallback_model_providers":["far"]`,
			`first 1 {"starts_with":" ａnt-1 "}`, `shadowed 2 {"equals":"ant-1-mini"}`,
			`Odd 3 {"equals":"Odd & 100% É"}`, `dated 4 {"equals":"ant-2026-02-28"}`, `never 4 {"equals":"ant-2026-02-30"}`,
			`nested 5 {"and":[{"or":[{"starts_with":"a-"},{"starts_with":"b-"}]},{"or":[{"ends_with":"-x"},{"regex":"\\d$"}]}]}`),
		feedOf(`"id":"google","model_match":{"starts_with":"gem"},"fallback_model_providers":["acme"]`,
			`gem 6 {"equals":"gem"}`, `gem-ant 7 {"equals":"gem-ant"}`),
		feedOf(`"id":"far"`, `far 8 {"equals":"far"}`),
	}, ",")+"]")
	checkNames(t, table, []nameCase{
		{"acme", "ant-1-mini", "1"}, {"ACME", " Ant-1 ", "1"}, {"acme", "odd & 100% é", "3"},
		{"acme", "ant-20260228", "4"}, {"acme", "ant-20260230", ""},
		{"acme", "b-x", "5"}, {"acme", "a-7", "5"}, {"acme", "a-y", ""}, {"acme", "c-x", ""},
		{"gemini", "models/gem", "6"}, {"google", "ant-1", "1"},
		{"acme", "far", "8"}, {"google", "far", ""}, // one hop
		{"acme", "gem", ""}, {"eu-acme", "far", "8"},
		{"", "gem", "6"}, {"mine", "ant-1", "1"}, {"mine", "gem-ant", "7"}, {"mine", "far", ""}, {"", "", ""},
	})
}

func TestLookahead(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{`^(?!.*-tts(?:$|-))`, "pro pro-ttsx", "pro-tts pro-tts-1"},
		{`^(?![^/]+/)(?:labs-)?(?:a|b)c`, "ac labs-bcd", "ac/d dc"},
		{`^(?=.*x)(?!.*y)a`, "ax", "a axy bx"},
		{`^v\d{2}[(|](?!old|bad).+$`, "v12(new v12|new", "v12(old v12|bad v1(new v12("},
		{`^a(?!b)|c$`, "a ad abc", "ab d"},
		{`^\(\?!a\)`, "(?!a)", "b"},
	} {
		m, err := translateRegex(c.pattern)
		if err != nil {
			t.Errorf("%s: %v", c.pattern, err)
		}
		for names, want := range map[string]bool{c.yes: true, c.no: false} {
			for name := range strings.FieldsSeq(names) {
				if m.holds(name) != want {
					t.Errorf("%s on %q: want %t", c.pattern, name, want)
				}
			}
		}
	}
	for _, pattern := range []string{`a(?!b)`, `^a+(?!b)`, `^(a(?!b))`, `^a(?!b)?`, `^(?<!a)b`, `^(?!a(?!b))`, `^(a)\1`, `^(?!a`, `^(?!a)[`, `\`} {
		if m, err := translateRegex(pattern); err == nil {
			t.Errorf("%s was taken to mean %s", pattern, m)
		}
	}
}

func TestImportedTableMasksNothingThatItLacks(t *testing.T) {
	table := tableOf(t, "["+feedOf(`"id":"acme"`,
		`m-2 2 {"starts_with":"m-2"}`, `m 1 {"starts_with":"m"}`, `new 3 {"equals":"new"}`, `old-id 4 {"equals":"renamed"}`)+","+
		feedOf(`"id":"shop","fallback_model_providers":["acme"]`, `s 5 {"equals":"s"}`)+"]")
	if table.Behind() != 0 {
		t.Errorf("with nothing imported, the table is behind by %d", table.Behind())
	}
	table.imported = fromFeed(t, "["+feedOf(`"id":"acme"`, `m 10 {"starts_with":"m"}`, `new-id 40 {"equals":"renamed"}`)+"]")
	checkNames(t, table, []nameCase{
		{"acme", "m-1", "10"}, {"acme", "new", "3"}, {"acme", "m-2", "2"}, {"acme", "renamed", "40"}, {"shop", "s", "5"}, {"shop", "m-1", "10"},
	})
	if table.Behind() != 4 {
		t.Errorf("the table is behind by %d, not 4", table.Behind())
	}
}

func TestAFloodOfNamesChangesNoPrice(t *testing.T) {
	table := tableOf(t, "["+feedOf(`"id":"acme"`, `a 1 {"starts_with":"a"}`, `b 2 {"starts_with":"b"}`)+"]")
	var group sync.WaitGroup
	for _, c := range []nameCase{{"acme", "a", "1"}, {"acme", "b", "2"}, {"other", "a", ""}} {
		group.Go(func() {
			for i := range 4 * cacheSets {
				checkNames(t, table, []nameCase{c, {c.provider, fmt.Sprint(c.name, i), c.want}})
			}
		})
	}
	group.Wait()
	long := "a" + strings.Repeat("x", maxCachedName)
	checkNames(t, table, []nameCase{{"acme", long, "1"}})
	if first := table.lookUp("acme", long); first == table.lookUp("acme", long) {
		t.Error("a long name was kept")
	}
}

var typicalCall = events.Model{Provider: "anthropic", Name: "claude-sonnet-4-5-20250929",
	InputTokens: 30_000, CacheReadTokens: 25_000, CacheWriteTokens: 4000, OutputTokens: 800}

func TestPricingDoesNotAllocate(t *testing.T) {
	withParts := events.Model{Name: "No-Such-Model", Parts: []events.Model{typicalCall}}
	allocations := testing.AllocsPerRun(100, func() {
		Default().Cost(&typicalCall, noon)
		Default().Worst(&withParts, noon)
	})
	if allocations != 0 {
		t.Errorf("pricing made %v allocations", allocations)
	}
}

func BenchmarkCost(b *testing.B) {
	for b.Loop() {
		Default().Cost(&typicalCall, noon)
	}
}

func BenchmarkWorst(b *testing.B) {
	for b.Loop() {
		Default().Worst(&typicalCall, noon)
	}
}

func BenchmarkNewName(b *testing.B) {
	for b.Loop() {
		Default().find("openrouter", "no/such-model")
	}
}

func BenchmarkParseBuiltin(b *testing.B) {
	for b.Loop() {
		if _, err := parseCatalog("built-in", builtinText); err != nil {
			b.Fatal(err)
		}
	}
}
