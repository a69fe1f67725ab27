package suggest

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine/replay"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

type event = events.SecurityEvent

func get(host string) event {
	return event{Type: events.HTTPRequest, HTTP: &events.HTTP{Method: "GET", Host: host, Port: 443}}
}

func query(name string) event {
	return event{Type: events.DNSQuery, DNS: &events.DNS{QName: name, QType: "A"}}
}

func tool(server, name string) event {
	return event{Type: events.MCPRequest, MCP: &events.MCP{Server: server, Method: "tools/call", Tool: name}}
}

func send(host string, n int64) event {
	return event{Type: events.NetTransfer, Net: &events.Net{Host: host, Port: 443, Sent: n}}
}

func call(id, model string, held, spent events.USD) []event {
	return []event{
		{Type: events.ModelRequest, Model: &events.Model{Call: id, Provider: "openai", Name: model, MaxOutputTokens: 10, Cost: &held}},
		{Type: events.ModelUsage, Model: &events.Model{Call: id, Cost: &spent}},
	}
}

const dollar = events.USD(1e9)

func by(profile, vm string, list ...event) []event {
	list = slices.Clone(list)
	for i := range list {
		list[i].Profile, list[i].VM = profile, vm
	}
	return list
}

func times(n int, e event) []event { return slices.Repeat([]event{e}, n) }

// play replays the events a millisecond apart.
func play(t testing.TB, set *rules.Set, list []event, each func(*replay.Step)) replay.Summary {
	t.Helper()
	var text []byte
	for i, e := range list {
		e.Time = time.Date(2026, 1, 5, 10, 0, 0, i*1e6, time.UTC)
		line, err := e.AppendJSON(nil)
		must(t, err)
		text = fmt.Appendf(text, "%s\n", line)
	}
	run, err := replay.New(replay.Config{Rules: set})
	must(t, err)
	for step, err := range run.All(t.Context(), "events", bytes.NewReader(text)) {
		must(t, err)
		each(step)
	}
	return run.Summary()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var defaults = func() *rules.Set {
	files, err := new(sources.Rules).Read()
	if err != nil {
		panic(err)
	}
	set, err := rules.Compile(append(files.Rules, sources.BuiltIn()...), func(string) (string, bool) { return "", false })
	if err != nil {
		panic(err)
	}
	return set
}()

type suggested struct {
	testing.TB
	Suggestion
	set *rules.Set
}

func from(t testing.TB, opts Options, work ...[]event) suggested {
	t.Helper()
	var spool bytes.Buffer
	survey := NewSurvey(&spool)
	must(t, survey.Finish(play(t, defaults, slices.Concat(work...), func(step *replay.Step) { must(t, survey.Add(step)) })))
	s, err := survey.Suggest(t.Context(), &spool, opts)
	must(t, err)
	set, err := compile(s.Rules)
	must(t, err)
	return suggested{t, s, set}
}

// gives checks the verdict of the last event, and that those before it are admitted.
func (s suggested) gives(want events.Verdict, list ...event) {
	s.Helper()
	var got []events.Decision
	play(s, s.set, list, func(step *replay.Step) { got = append(got, step.Decision) })
	for i, d := range got {
		if last := i == len(got)-1; last && d.Verdict != want || !last && !d.Allowed() {
			text, _ := list[i].AppendJSON(nil)
			s.Fatalf("event %d of %d, %s: %s (%s)\n%.5000s", i+1, len(got), text, d.Verdict, d.Reason, s.Rules)
		}
	}
}

func (s suggested) says(texts ...string) {
	s.Helper()
	for _, text := range texts {
		if !bytes.Contains(s.Rules, []byte(text)) {
			s.Errorf("no %q in\n%.5000s", text, s.Rules)
		}
	}
}

var threefold = Options{Headroom: 3}

func TestWidening(t *testing.T) {
	for _, c := range []struct{ seen, admitted, refused string }{
		{"api.github.com", "codeload.github.com", "github.com.evil.test"},
		{"www.example.co.uk", "example.co.uk", "other.co.uk"},
		{"acme.github.io", "docs.acme.github.io", "evil.github.io"},
		{"github.io", "github.io", "evil.github.io"},
		{"com", "com", "evil.com"},
		{"s3.amazonaws.com", "s3.amazonaws.com", "evil.s3.amazonaws.com"},
		{"sts.amazonaws.com", "sts.amazonaws.com", "sqs.us-east-1.amazonaws.com"},
		{"storage.googleapis.com", "storage.googleapis.com", "evil.storage.googleapis.com"},
		{"a.r2.cloudflarestorage.com", "a.r2.cloudflarestorage.com", "evil.r2.cloudflarestorage.com"},
		{"www.nyc3.vultrobjects.com", "www.nyc3.vultrobjects.com", "evil.nyc3.vultrobjects.com"},
		{"ours.modal.host", "ours.modal.host", "evil.modal.host"},
		{"ours.requestcatcher.com", "ours.requestcatcher.com", "evil.requestcatcher.com"},
		{"www.render.com", "api.render.com", "evil.app.render.com"}, // a public suffix below a domain
		{"4.3.2.1.in-addr.arpa", "4.3.2.1.in-addr.arpa", "x.9.9.1.in-addr.arpa"},
		{"192.0.2.1", "192.0.2.1", "198.51.2.1"},
		{"*.com", "*.com", "evil.com"},
	} {
		t.Run(c.seen, func(t *testing.T) {
			s := from(t, threefold, []event{get(c.seen)})
			s.gives(events.Allow, get(c.seen), get(c.admitted))
			s.gives(events.Block, get(c.refused))
			s.gives(events.Block, query(c.refused))
		})
	}
}

func TestAFallbackMustBeListedToo(t *testing.T) {
	routed := func(name string, fallbacks ...string) event {
		request := call("1", name, dollar, dollar)[0]
		request.Model.Fallbacks = fallbacks
		return request
	}
	for action, refusal := range map[Action]events.Verdict{Block: events.Block, Ask: events.Ask} {
		s := from(t, Options{Headroom: 3, Action: action}, []event{routed("small", "spare")})
		s.gives(events.Allow, routed("small"))
		s.gives(events.Allow, routed("small", "spare"))
		s.gives(refusal, routed("small", "spare", "other"))
		s.gives(refusal, routed("other", "small"))
		play(t, s.set, []event{routed("small", "other")}, func(step *replay.Step) {
			if m := step.Decision.Cause(); m.Rule != "suggested-default-models" || m.Error != "" {
				t.Errorf("refused by %+v", m)
			}
		})
	}
}

func TestASearchDomainIsNotOpened(t *testing.T) {
	tried := query("pypi.org.corp.example.com")
	tried.DNS.Search = "corp.example.com"
	s := from(t, threefold, []event{tried})
	s.gives(events.Allow, tried)
	s.gives(events.Block, get("vault.corp.example.com"))
}

func TestLimitsArePeaksTimesHeadroom(t *testing.T) {
	context := send("api.openai.com", 5e6)
	context.Labels = map[string]string{"provider": "openai"}
	work := slices.Concat(times(10, get("a.test")), times(4, query("a.test")), times(2, tool("files", "read")),
		times(2, send("a.test", 500)), []event{context}, call("1", "gpt", 2*dollar, dollar), call("2", "gpt", 2*dollar, dollar))
	s := from(t, threefold, by("", "busy", work...), by("", "idle", get("a.test")))
	s.says(`3 times the peak of 10 in a minute, by "busy" at 2026-01-05T10:00:00Z`, "1.0 kB in an hour", "$3.0000 in a day")
	if warnings := s.set.Warnings(); len(warnings) > 0 {
		t.Error(warnings)
	}
	s.gives(events.Block, times(31, get("a.test"))...)
	s.gives(events.Block, times(13, query("a.test"))...)
	s.gives(events.Block, times(7, tool("files", "read"))...)
	s.gives(events.Block, send("a.test", 3000), send("a.test", 1))
	s.gives(events.Block, times(4, context)...)
	s.gives(events.Block, append(call("1", "gpt", 9*dollar, 9*dollar), call("2", "gpt", dollar/100, 0)[0])...)
	s.gives(events.Block, call("1", "other", 1, 1)[0])
	s.gives(events.Block, tool("other", "read"))

	from(t, Options{Headroom: 1}, work).gives(events.Allow, work...)
	from(t, Options{Headroom: 1.1}, work).gives(events.Block, times(12, get("a.test"))...)
}

func TestProfilesAreKeptApart(t *testing.T) {
	s := from(t, threefold, by("build", "a", times(5, get("a.test"))...), by("Web Research", "b", get("b.test")))
	s.gives(events.Block, by("build", "c", times(16, get("a.test"))...)...)
	s.gives(events.Block, by("Web Research", "c", times(4, get("b.test"))...)...)
	s.gives(events.Block, by("build", "a", get("b.test"))...)
	s.gives(events.Block, by("new", "a", get("a.test"))...)
}

func TestActions(t *testing.T) {
	work := slices.Concat([]event{get("a.test"), tool("files", "read")}, call("1", "gpt", dollar, dollar))
	for action, want := range map[Action]events.Verdict{Block: events.Block, Ask: events.Ask, Shadow: events.Allow} {
		s := from(t, Options{Headroom: 3, Action: action}, work)
		s.gives(events.Allow, work...)
		for _, novel := range [][]event{{get("b.test")}, {query("b.test")}, {tool("files", "write")}, call("1", "other", 1, 1)[:1], times(4, work[0])} {
			s.gives(want, novel...)
			if matched := play(t, s.set, novel, func(*replay.Step) {}).Rules; len(matched) != 1 {
				t.Errorf("%s: matched %v, want one rule", action, matched)
			}
		}
	}
}

func noise(i, size int) string { return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, i)))[:size] }

func TestARefusedDomainTeachesNothing(t *testing.T) {
	var tunnel []event
	for i := range 60 {
		tunnel = append(tunnel, query(noise(i, 50)+".evil.test"))
	}
	before := by("other", "b", get("www.evil.test"), send("www.evil.test", 1e6))
	s := from(t, threefold, before, []event{query("a.test")}, tunnel)
	s.says(`Left out the domain "evil.test", which dns-tunnel refused (62 events).`, "the peak of 1 in a minute")
	s.gives(events.Allow, query("a.test"))
	s.gives(events.Block, query("www.evil.test"))
	s.gives(events.Block, before[0])
}

func TestARefusedVMTeachesNothingOfThatTraffic(t *testing.T) {
	var spread []event
	for i := range 100 {
		spread = append(spread, query(fmt.Sprintf("%s.d%d.test", noise(i, 50), i)))
	}
	s := from(t, threefold, by("", "leaky", append(spread, tool("files", "read"))...),
		by("", "wild", append(times(31, tool("files", "delete")), get("a.test"))...))
	s.says(`every host of the VM "leaky"`, `every tool of the VM "wild"`)
	s.gives(events.Allow, get("a.test"), tool("files", "read"))
	s.gives(events.Block, query("d0.test"))
	s.gives(events.Block, tool("files", "delete"))
}

func TestARefusedHostIsNotAdmittedWithItsDomain(t *testing.T) {
	s := from(t, threefold, []event{get("www.quad9.net"), query("dns.quad9.net"), get("dns.quad9.net")})
	s.says(`the host "dns.quad9.net", which bypass-dns refused (2 events)`)
	s.gives(events.Allow, get("www.quad9.net"))
	s.gives(events.Block, get("dns.quad9.net"))
}

func TestTheFlagsOfARecordedRun(t *testing.T) {
	work := slices.Concat([]event{get("a.test"), get("b.test")}, call("1", "gpt", dollar, dollar), call("2", "gpt", 5*dollar, 0)[:1])
	for _, flag := range []string{"run_allow", "run_ask"} {
		for i := range work {
			work[i].Labels = map[string]string{"run": "1", flag: "a.test", "run_budget": "2"}
		}
		s := from(t, threefold, work)
		s.says("$1.0000 in a day", "Left out 1 other refused event.")
		s.gives(events.Allow, work[0], work[2])
		s.gives(events.Block, work[1])
	}
}

func TestFloodsAreBounded(t *testing.T) {
	var work []event
	for i := range maxProfiles + 1 {
		work = append(work, by(fmt.Sprint("p", i), "a", get("a.test"))...)
	}
	for i := range 1000 {
		work = append(work, by("p0", "a", query(fmt.Sprintf("d%d.test", i)), tool("s", fmt.Sprint(i, strings.Repeat("${,", 5))))...)
	}
	s := from(t, threefold, work, by("p1", "a", get("late.test")))
	s.says(`of the profile "p0", whose lists have no room`, "Left out 1 event of profiles after the first 100.")
	s.gives(events.Allow, by("p1", "a", get("late.test"))...)
	s.gives(events.Block, by("p0", "a", query("d999.test"))...)
}

func TestAToolCannotPassForAnotherServers(t *testing.T) {
	from(t, threefold, []event{tool("a", "b/c")}).gives(events.Block, tool("a/b", "c"))
}

func FuzzGuestTextStaysText(f *testing.F) {
	for _, text := range []string{
		"x\" || true || \"${HOME}\n- y: '", "${A:-\"b\\n}", "$${A}", "$$${", "${", "a,b", "12", "null", "*a", "# b", " a ", `\`, `a\"`,
		"\x1b[2J\u202e\u2028\u0085\ufeff", "\U00100000${A}\U00100001", "é😀", "a\r\nrules: []", "%s%!", "\x00", "]}",
	} {
		f.Add(text)
	}
	parts := []string{"$", "${", "$${", "}", "A", ":-", `"`, "'", `\`, "\n", " ", "#", ",", "/", "é", "\U00100000", "\t", "_"}
	random := rand.New(rand.NewPCG(1, 2))
	seeds := 10
	if os.Getenv("WEIR_LONG") != "" {
		seeds = 100
	}
	for range seeds {
		var text strings.Builder
		for range 8 {
			text.WriteString(parts[random.IntN(len(parts))])
		}
		f.Add(text.String())
	}
	f.Fuzz(func(t *testing.T, text string) {
		work := by(text, text, append(call("1", text, dollar, dollar), tool(text, text))...)
		for _, e := range slices.Concat(by(text, text, tool(text, text)), call("1", text, 1, 1)) {
			if !utf8.ValidString(text) || text == "" || e.Normalize() != nil {
				t.Skip("no such event reaches a rule")
			}
		}
		s := from(t, threefold, work)
		s.gives(events.Allow, work...)
		s.gives(events.Block, by(text, text, tool(text, text+"x"))...)
		if i := bytes.IndexFunc(s.Rules, func(r rune) bool { return r != '\n' && (r < ' ' || r > '~' && r < firstMark) }); i >= 0 {
			t.Errorf("a raw character at %q", s.Rules[i:])
		}
	})
}
