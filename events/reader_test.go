package events_test

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

func TestArraysAndIndentedObjects(t *testing.T) {
	const notOneLine = "write one whole JSON object on each line, or make the whole input an array or indented objects"
	for name, c := range map[string]struct{ text, want string }{
		"an array on one line": {`[{"vm":"a"},{"vm":"b"}]`, "a|b"},
		"an empty array":       {" [ ]\n", ""},
		"an indented array":    {"\n[\n  {\n    \"vm\": \"a\"\n  },\n  {\n    \"vm\": \"b\"\n  }\n]\n", "a|b"},
		"indented objects":     {"{\n\t\"vm\": \"a\"\n}\n{\n\t\"vm\": \"b\"\n}", "a|b"},
		"a wrapped object":     {"{\"user\": \"u\",\n \"vm\": \"a\"}", "a"},
		"no indent":            {"{\n\"mcp\":\n{\n\"arguments\": {\"l\": [\n{},\n{}\n]}},\n\"vm\": \"a\"\n}", "a"},
		"joined files":         {"[{\"vm\":\"a\"}]\n\uFEFF[{\"x\":1}]{\n\"vm\":\"b\"}\n{\"vm\":\"c\"}", `a|f:2: item 1: unknown field "x"|b|c`},
		"brackets in strings":  {`[{"vm":"}],\"{[\\"},{"vm":"b"}]`, `}],"{[\|b`},

		"a bad item":       {"[{\"vm\":\"a\"},\n{\n\"x\":1},{\"vm\":\"b\"}]", `a|f:2: item 2: unknown field "x"|b`},
		"not objects":      {"[\n1,\"],\",[{}],{\"vm\":\"b\"}]", "f:2: item 1: an event must be a JSON object|f:2: item 2: an event must be a JSON object|f:2: item 3: an event must be a JSON object|b"},
		"a lost comma":     {"{\n \"user\": \"u\"\n \"vm\": \"a\"\n}\n{\n \"vm\": \"b\"\n}", `f:3: bad JSON: invalid character '"' after object value (expecting ',' or '}')|b`},
		"a lost quote":     {"{\n \"vm\": \"a\n}\n{\n \"vm\": \"b\"\n}", `f:2: bad JSON: invalid character '\n' in string (expecting non-control character)|b`},
		"a lost brace":     {"{\n \"vm\": \"a\"\n{\n \"vm\": \"b\"\n}", "f:2: bad JSON: unexpected EOF|b"},
		"Latin-1":          {"{\n \"vm\": \"caf\xe9\"\n}", "f:2: bad JSON: invalid UTF-8"},
		"a repeated field": {"{\n \"vm\": \"a\",\n \"vm\": \"b\"\n}", `f:1: the field "vm" appears twice`},
		"a cut array":      {"\n[{\"vm\":\"a\"},\n", "a|f:2: the array that starts here has no closing ], so the input may be cut short"},

		"JSON Lines, torn at a comma": {"{\"vm\":\"a\",\n{\"vm\":\"b\"}", "f:1: bad JSON at byte 11: unexpected EOF|b"},
		"JSON Lines, torn at a colon": {"{\"dns\":\n{\"vm\":\"b\"}", "f:1: bad JSON at byte 8: unexpected EOF|b"},
		"JSON Lines, torn at once":    {"{\n{\"vm\":\"b\"}", "f:1: " + notOneLine + "|b"},
		"JSON Lines under a log line": {"[info] {\n{\"vm\":\"b\"}", "f:1: " + notOneLine + "|b"},
		"JSON Lines with an array":    {"{\"vm\":\"a\"}\n[\n{\"vm\":\"b\"}", "a|f:2: " + notOneLine + "|b"},
	} {
		for _, ending := range []string{"\n", "\r\n", "\r"} {
			if got := readAll([]byte(strings.ReplaceAll(c.text, "\n", ending))); got != c.want {
				t.Errorf("%s, with %q:\ngot  %s\nwant %s", name, ending, got, c.want)
			}
		}
	}
}

func TestOversizedItemLosesOnlyItselfAndIsNotKept(t *testing.T) {
	text := []byte(`[{"vm":"` + strings.Repeat("x", 12*events.MaxEventBytes) + `"},{"vm":"b"}]`)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got := readAll(text)
	runtime.ReadMemStats(&after)
	if got != "f:1: item 1: the event is larger than the limit of 1048576 bytes|b" {
		t.Errorf("got %.200s", got)
	}
	if used := after.TotalAlloc - before.TotalAlloc; used >= uint64(len(text)) {
		t.Errorf("reading %d bytes allocated %d", len(text), used)
	}
}

// pipe has nothing to give yet, and notes that it was asked.
type pipe struct{ asked bool }

var errBroken = errors.New("broken")

func (p *pipe) Read([]byte) (int, error) {
	if p.asked {
		return 0, io.EOF
	}
	p.asked = true
	return 0, errBroken
}

func TestAnEventIsReturnedWithoutWaitingForMore(t *testing.T) {
	for _, text := range []string{"{\"vm\":\"a\"}\n", `[{"vm":"a"}`, "{\n \"vm\": \"a\"\n}"} {
		rest := new(pipe)
		r := events.NewReader("f", io.MultiReader(iotest.OneByteReader(strings.NewReader(text)), rest))
		if e, err := r.Next(); err != nil || e.VM != "a" || rest.asked {
			t.Errorf("%q gave %v, %v; waited: %t", text, e, err, rest.asked)
		}
		if _, err := r.Next(); !errors.Is(err, errBroken) {
			t.Errorf("%q ended with %v", text, err)
		}
	}
}

func TestAnErrorMetWhileLookingAheadIsKept(t *testing.T) {
	var last error
	for _, last = range events.NewReader("f", io.MultiReader(strings.NewReader("{ \n"), new(pipe))).All() { //nolint:revive // only the last matters
	}
	if !errors.Is(last, errBroken) {
		t.Errorf("ended with %v", last)
	}
}

// Any text comes to an end, and an event reads the same in every layout.
func FuzzReaderLayouts(f *testing.F) {
	f.Add([]byte(`{"type":"mcp.request","mcp":{"tool":"}\"","arguments":{"a":[{},{"b":[1]}]}}}`))
	f.Add([]byte("[\n{\"vm\":\"a\n]\x00}\xef,{"))
	f.Fuzz(func(t *testing.T, text []byte) {
		readAll(text)
		want, err := events.Parse(text)
		if err != nil || !bytes.HasPrefix(text, []byte("{")) {
			return
		}
		indented := jsontext.Value(bytes.Clone(text))
		if err := indented.Indent(); err != nil {
			t.Fatal(err)
		}
		wantJSON, _ := json.Marshal(want, json.Deterministic(true))
		for _, layout := range []string{"[" + string(text) + "," + string(indented) + "]", string(indented) + "\n" + string(indented)} {
			count := 0
			for got, err := range events.NewReader("f", strings.NewReader(layout)).All() {
				count++
				if gotJSON, _ := json.Marshal(got, json.Deterministic(true)); err != nil || !bytes.Equal(gotJSON, wantJSON) {
					t.Fatalf("%s gave %s, %v", layout, gotJSON, err)
				}
			}
			if count != 2 {
				t.Fatalf("%s gave %d events", layout, count)
			}
		}
	})
}
