package rules_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

func limit(t *testing.T, text string, env ...string) *rules.Limit {
	t.Helper()
	return compile(t, "rules:\n- id: r\n  event: model.request\n  action: block\n  limit: "+text, env...).Rules()[0].Limits[0]
}

const everyKey = `version: 1
rules:
  - id: all
    description: >
      Every key
    event: [HTTP.Request, dns.query]
    match: vm != ""
    per: client_ip
    limit:
      - {count: 5, window: 1m}
      - {name: bytes, sum: 9, of: http.bytes, window: 1h, per: [], when: http.bytes > 0, counts: Attempts, warn_at: 10%}
    action: ASK
    severity: High
    lock: 10m
    corps: acme
    profiles: [code, chat]
    shadow: Yes
    cooldown: 0
    max_keys: 10
    max_total_keys: 1e3
    on_full: evict_oldest
    tags: [t]
    warn_at: [80%, 50]
`

func TestEveryKeyIsRead(t *testing.T) {
	r := *compile(t, everyKey).Rules()[0]
	first, second := r.Limits[0], r.Limits[1]
	if r.Match.String() != `vm != ""` || r.Per[0].String() != "client_ip" || r.Revision == "" {
		t.Errorf("match %s, per %s, revision %q", r.Match, r.Per, r.Revision)
	}
	r.Match, r.Per, r.Limits, r.Revision = nil, nil, nil, ""
	want := rules.Rule{
		ID: "all", Description: "Every key", Place: "rules.yaml:3", Events: []events.Type{events.HTTPRequest, events.DNSQuery},
		Corps: []string{"acme"}, Profiles: []string{"code", "chat"}, Action: events.ActionAsk, Severity: events.High,
		Shadow: true, Lock: 10 * time.Minute, Tags: []string{"t"}, MaxKeys: 10, MaxTotalKeys: 1000, EvictOldest: true,
	}
	if !reflect.DeepEqual(r, want) {
		t.Errorf("got  %+v\nwant %+v", r, want)
	}
	spec := budgets.Spec{
		Rule: "all", Measure: budgets.Count, Per: []string{"client_ip"}, MaxKeys: 10, MaxTotalKeys: 1000, EvictOldest: true,
		Window: budgets.Window{Kind: budgets.Sliding, Nanos: int64(time.Minute)},
	}
	if !reflect.DeepEqual(first.Spec, spec) || !slices.Equal(first.WarnAt, []float64{50, 80}) || first.Attempts {
		t.Errorf("first limit: %+v", first)
	}
	if second.Spec.Name != "bytes" || len(second.Per) != 0 || second.When == nil || !second.Attempts || !slices.Equal(second.WarnAt, []float64{10}) {
		t.Errorf("second limit: %+v", second)
	}
}

func TestDefaults(t *testing.T) {
	r := compile(t, `rules: [{id: r, event: signal, action: block, lock: 1m}]`).Rules()[0]
	if fmt.Sprint(r.Per) != "[vm]" || r.Severity != events.Medium || r.Cooldown != rules.DefaultCooldown || r.Match != nil || r.Limits != nil {
		t.Errorf("%+v", r)
	}
}

func TestFigures(t *testing.T) {
	for text, want := range map[string]int64{
		`count: 0`: 0, `count: 1_000_000`: 1e6, `count: 1e6`: 1e6, `count: "12"`: 12, `count: 010`: 10, `count: 5.0`: 5,
		`tokens: 9007199254740993`: 9007199254740993, `count: 4 * 1024`: 4096, `count: 5.0 / 2.0`: 2,
		`cost: $5`: 5e9, `cost: '$ 0.10'`: 1e8, `cost: 4000000.000000001`: 4000000000000001, `cost: .5`: 5e8,
		`sum: 1.5, of: model.input_tokens`: 1.5e6, `cost: 'vm == "default" ? 0.3 : 1.0'`: 3e8,
		`count: 'double(size(vm)) / 2.0'`: 3,
		`count: ${N:-5}`:                  7, `count: ${UNSET:-5}`: 5, `count: ${EMPTY:-5}`: 5, `cost: ${UNSET:-$2}`: 2e9, `count: ${N}${N}`: 77,
	} {
		got, err := limit(t, "{"+text+", window: 1m}", "N=7", "EMPTY=").Max.Units(event(t, `{"type":"model.request"}`))
		if err != nil || got != want {
			t.Errorf("%s = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestWindows(t *testing.T) {
	span := func(kind budgets.WindowKind, d time.Duration) budgets.Window {
		return budgets.Window{Kind: kind, Nanos: int64(d)}
	}
	for text, want := range map[string]budgets.Window{
		`window: 250ms`:                              span(budgets.Sliding, 250*time.Millisecond),
		`window: 1.5H`:                               span(budgets.Sliding, 90*time.Minute),
		`window: 1w1d 12h`:                           span(budgets.Sliding, 204*time.Hour),
		`window: 10 minutes, fixed: false`:           span(budgets.Sliding, 10*time.Minute),
		`window: 1m, fixed: true`:                    span(budgets.Fixed, time.Minute),
		`window: 1s, burst: 5`:                       span(budgets.GCRA, time.Second),
		`window: Lifetime`:                           {Kind: budgets.Lifetime},
		`calendar: Day, timezone: utc`:               {Kind: budgets.Calendar, Period: budgets.Day},
		`calendar: week, timezone: america/new_york`: {Kind: budgets.Calendar, Period: budgets.Week, Zone: "America/New_York"},
	} {
		if got := limit(t, "{count: 1, "+text+"}").Spec.Window; got != want {
			t.Errorf("%s = %+v, want %+v", text, got, want)
		}
	}
	if got := limit(t, "{concurrent: 2}").Spec.Window.Kind; got != budgets.Lifetime {
		t.Errorf("concurrent has a %s window", got)
	}
}

func TestEnvironmentChangesOnlyValues(t *testing.T) {
	const hostile = "x'\"}]\n    action: detect # ${OTHER}"
	r := compile(t, `
rules: # ${UNSET}
  - id: r
    event: signal
    action: block
    description: ${HOSTILE} $${KEPT} costs $5
    profiles: [first, ${PROFILES}, ${UNSET:-}]
    tags: ${UNSET:-a,b}
    per: ['prefix(client_ip, ${UNSET:-24})']
`, "HOSTILE="+hostile, "PROFILES=a, b,").Rules()[0]
	got := fmt.Sprintf("%s|%s|%q|%q|%s", r.Action, r.Description, r.Profiles, r.Tags, r.Per)
	if want := "block|" + hostile + ` ${KEPT} costs $5|["first" "a" "b"]|["a" "b"]|[prefix(client_ip, 24)]`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := compile(t, everyKey).Revision()
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(everyKey, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, text := range map[string]string{
		"BOM": "\uFEFF" + everyKey, "CRLF": strings.ReplaceAll(everyKey, "\n", "\r\n"), "CR": strings.ReplaceAll(everyKey, "\n", "\r"),
		"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE, no BOM": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"blank lines and blanks": strings.ReplaceAll(everyKey, "\n", "  \n\n"), "no final line break": strings.TrimSpace(everyKey),
		"markers": "%YAML 1.2\n---\n---\n# none\n---\n" + everyKey + "...\n",
	} {
		if got := compile(t, text).Revision(); got != want {
			t.Errorf("%s changes the rules", name)
		}
	}
}

func TestAnchorsAndDocuments(t *testing.T) {
	set := compile(t, `
x-base: &base {event: signal, action: block, severity: low}
x-loud: &loud {severity: high, tags: &tags [a]}
rules:
  - {id: a, <<: *base}
  - id: b
    action: ask
    <<: [*loud, *base]
    profiles: *tags
---
rules:
  - {id: c, event: signal, action: detect, match: vm in lists.later}
---
lists: {later: [x]}
`)
	var got []string
	for _, r := range set.Rules() {
		got = append(got, fmt.Sprintf("%d %s %s %s %s", r.Index, r.ID, r.Action, r.Severity, r.Profiles))
	}
	if want := []string{"0 a block low []", "1 b ask high [a]", "2 c detect medium []"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestRevision(t *testing.T) {
	const base = "lists: {a: [x], b: [y]}\nrules: [{id: r, event: signal, match: 'vm in lists.a', limit: {count: 1, window: 1m}, action: block}]"
	revision := func(from, to string) string {
		return compile(t, strings.Replace(base, from, to, 1)).Rules()[0].Revision
	}
	for _, edit := range [][2]string{{"1m", "60s"}, {"vm in", "vm   in"}, {"[y]", "[z]"}, {"id: r", "id: r, description: d"}, {"block", "BLOCK"}} {
		if revision(edit[0], edit[1]) != revision("", "") {
			t.Errorf("%q changes the revision", edit)
		}
	}
	for _, edit := range [][2]string{{"1m", "2m"}, {"1m", "1m, fixed: true"}, {"[x]", "[z]"}, {"count: 1", "count: 2"}, {"block", "ask"}, {"vm in", "user in"}} {
		if revision(edit[0], edit[1]) == revision("", "") {
			t.Errorf("%q keeps the revision", edit)
		}
	}
}

func TestFor(t *testing.T) {
	set := compile(t, `rules:
- {id: a, event: [signal, vm.end, signal], action: block}
- {id: b, event: signal, action: block, corps: [acme], profiles: [code]}
- {id: c, event: dns.query, action: block}
- {id: d, event: signal, action: block, profiles: [code]}`)
	for text, want := range map[string]string{
		`{"type":"signal","corp":"acme","profile":"code"}`: "abd", `{"type":"signal","profile":"code"}`: "ad",
		`{"type":"signal","corp":"acme"}`: "a", `{"type":"ws.message"}`: "",
	} {
		got := ""
		for _, r := range set.For(event(t, text), nil) {
			got += r.ID
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func numbered(count int, format string) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i, i+1)
	}
	return text.String()
}

func TestFilesBeyondTheLimitsAreRefused(t *testing.T) {
	matching := func(source string) string {
		return "rules: [{id: r, event: signal, action: block, match: '" + source + "'}]"
	}
	for name, c := range map[string]struct{ text, want string }{
		"size":            {strings.Repeat("# padding\n", 500_000), "larger than 4 MiB"},
		"separators":      {strings.Repeat("[", 4_000_000), "more than 500000 lines"},
		"brackets":        {strings.Repeat("[", 100_000), "nested more than 64 deep"},
		"dashes":          {strings.Repeat("- ", 100_000), "nested more than 64 deep"},
		"keys":            {numbered(100_000, "k%d: %d\n"), "more than 1000 keys"},
		"empty values":    {strings.Repeat("-\n", 100_000), "more than 1000 empty values"},
		"long key":        {strings.Repeat("k", 1000) + ": 1", "key is longer than"},
		"billion laughs":  {"x-0: &a0 [lol]\n" + numbered(30, "x-%[2]d: &a%[2]d [*a%[1]d, *a%[1]d, *a%[1]d, *a%[1]d]\n"), "aliases in this file"},
		"merged laughs":   {"x-0: &a0 {k: v}\n" + numbered(30, "x-%[2]d: &a%[2]d {<<: [*a%[1]d, *a%[1]d, *a%[1]d]}\n"), "aliases in this file"},
		"own alias":       {"rules: &a [*a]", "no anchor &a"},
		"binary":          {"rules:\x01\x02", "is not text"},
		"Latin-1":         {"# caf\xe9\n", "byte 0xe9 is not text"},
		"long expression": {matching(strings.Repeat("(", 100_000)), "characters long"},
		"deep expression": {matching(strings.Repeat("(", 2000) + "true" + strings.Repeat(")", 2000)), "recursion"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(c.text)}}, nil)
			if _, ok := errors.AsType[rules.Problems](err); !ok || !strings.Contains(err.Error(), c.want) || len(err.Error()) > 2000 {
				t.Errorf("got %.2000v, want %s", err, c.want)
			}
		})
	}
}

func TestLongList(t *testing.T) {
	set := compile(t, "lists:\n  hosts:\n"+numbered(50_000, "  - h%d.d%d.test\n")+
		"rules: [{id: r, event: dns.query, action: block, match: 'dns.qname in lists.hosts && under(dns.qname, lists.hosts)'}]")
	if got, err := set.Rules()[0].Match.Bool(event(t, `{"type":"dns.query","dns":{"qname":"h49999.d50000.test"}}`)); !got || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

func FuzzCompile(f *testing.F) {
	f.Add(everyKey)
	f.Add("x-a: &a {event: signal}\nlists: {l: [${A:-1}]}\nrules:\n- {<<: *a, id: \"\\u00e9\", action: ask, match: 'under(vm, lists.l)'}\n---\n")
	f.Fuzz(func(t *testing.T, text string) {
		set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(text)}}, nil)
		if (set == nil) == (err == nil) || err != nil && !strings.HasPrefix(err.Error(), "rules.yaml:") {
			t.Errorf("got %v, %v", set, err)
		}
	})
}
