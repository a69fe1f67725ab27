package top

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"
)

func TestEmptyThenBusy(t *testing.T) {
	f := start(t)
	f.shows("● live", "No live counters", "None since this view opened")
	signal := `{"type":"signal","vm":"b","signal":{"name":"ping"}}`
	f.decide(signal, signal, signal,
		`{"type":"model.usage","vm":"a","model":{"call":"1","cost_usd":5}}`, `{"type":"model.request","vm":"a","model":{"call":"2","cost_usd":2.5}}`)
	f.await(1)
	f.shows("Events 1/s", "Refused 0.2/s", "Spend $60.00/min", "1 in flight", "block b burst",
		"burst b ping ████████████████████ locked 2 2 1h 9m58s spend a ██████████▒▒▒▒▒····· 75% $5.00 $2.50 $10.00")
	f.keys("3\r")
	f.shows("key.signal.name ping", "event.type signal")
	f.keys("q5")
	f.shows("burst 1 0 1 1")
}

func TestAFilterReachesCountersThatWereNotFetched(t *testing.T) {
	f := start(t)
	var lines []string
	for i := range maxCounters {
		lines = append(lines, fmt.Sprintf(`{"type":"signal","vm":"vm-%d"}`, i))
	}
	f.decide(append(lines, `{"type":"model.usage","vm":"quiet","model":{"cost_usd":1}}`)...)
	f.keys("2G")
	f.shows("the fullest 500 of 501", "› burst", "!quiet")
	f.keys("/vm=quiet\r")
	f.shows("spend quiet", "!burst")
	f.keys("/ nothing\r")
	f.shows("Nothing here passes the filter")
	f.keys("\x1b")
	f.shows("burst")
}

func TestTheSelectionStaysOnItsAsk(t *testing.T) {
	f := start(t)
	first := f.decide(tool("one"))
	f.decide(tool("two"), tool("three"))
	f.keys("4j")
	_, err := f.engine.Deny(first.Ask, "someone")
	f.must(err)
	f.decide()
	f.keys("aY")
	f.shows("Approved two for a")
	if d := f.decide(tool("two")); !d.Allowed() {
		t.Errorf("the approved event got %+v", d)
	}
	f.keys("dY")
	f.shows("Denied three for a", "No asks are pending")
}

func TestStrayKeysApproveNothing(t *testing.T) {
	f := start(t)
	f.decide(tool("one"))
	f.keys("4Yyayaaa\r/aY\x1ba")
	f.Update(tea.PasteMsg{Content: "Y"})
	f.shows("Press Y to approve")
	f.pending(1)
}

func TestAConfirmationDoesNotPassToAnotherAsk(t *testing.T) {
	f := start(t)
	first := f.decide(tool("one"))
	f.decide(tool("two"))
	f.keys("4a")
	_, err := f.engine.Deny(first.Ask, "someone")
	f.must(err)
	f.keys("Y")
	f.shows("already answered: denied by someone")

	f.keys("a")
	f.seconds.Add(120)
	f.decide(tool("three"))
	f.shows("no longer pending")
	f.keys("Y")
	f.pending(1)
}

func TestALongEventIsApprovedOnlyFromItsEnd(t *testing.T) {
	f := start(t)
	f.decide(`{"type":"mcp.request","mcp":{"arguments":{"a":[` + strings.Repeat("1,", 40) + `{},[],""],"z":"rm -rf /"}}}`)
	f.keys("4aY")
	f.shows("Scroll to the end", "!mcp.arguments.z")
	f.pending(1)
	f.keys("G")
	f.shows(`mcp.arguments.a.40 {} mcp.arguments.a.41 [] mcp.arguments.a.42 "" mcp.arguments.z rm -rf /`)
	f.keys("Y")
	f.pending(0)
}

func TestDisconnectedKeepsTheLastPicture(t *testing.T) {
	f := start(t)
	f.decide(tool("one"))
	f.stop()
	f.decide()
	f.shows("disconnected, retrying; showing 10:00:01", "Asks (1)")
	f.serve(f.Client)
	f.decide()
	f.shows("● live", "!disconnected")
}

func TestGuestTextStaysTextAndFitsAnyScreen(t *testing.T) {
	f := start(t)
	const hostile = `\u001b[31;5m\u001b]0;x\u0007\r\n\u009b\u202e日本語`
	signal := `{"type":"signal","vm":"` + hostile + `","signal":{"name":"` + hostile + `"}}`
	f.decide(signal, signal, signal, `{"type":"mcp.request","vm":"`+hostile+`","mcp":{"tool":"`+hostile+`","arguments":{"`+hostile+`":"`+hostile+`"}}}`)
	f.await(2)
	f.shows(`\x1b[31;5m`)
	styling := regexp.MustCompile("\x1b\\[[0-9;]*m")
	for _, size := range [][2]int{{0, 0}, {10, 3}, {30, 6}, {31, 7}, {44, 18}, {80, 24}, {500, 70}} {
		f.Update(tea.WindowSizeMsg{Width: size[0], Height: size[1]})
		for _, key := range "12\r\r3\r\r4an5?G?" {
			f.keys(string(key))
			screen := f.View().Content
			lines := strings.Split(styling.ReplaceAllString(screen, ""), "\n")
			if strings.Contains(screen, "\x1b[31;5m") || len(lines) > max(size[1], 1) || slices.ContainsFunc(lines, func(line string) bool {
				return ansi.StringWidth(line) > size[0] || strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsGraphic(r) })
			}) {
				t.Fatalf("at %v after %q: %q", size, key, screen)
			}
		}
	}
}
