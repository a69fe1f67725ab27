package replay

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func compile(t testing.TB, list string) *rules.Set {
	t.Helper()
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte("version: 1\nrules: [" + list + "]")}}, nil)
	must(t, err)
	return set
}

func start(t testing.TB, cfg Config) *Replay {
	t.Helper()
	r, err := New(cfg)
	must(t, err)
	return r
}

func summarise(t testing.TB, cfg Config, name string, in io.Reader) Summary {
	t.Helper()
	r := start(t, cfg)
	for _, err := range r.All(t.Context(), name, in) {
		must(t, err)
	}
	return r.Summary()
}

const blockSignals = `{id: none, event: signal, action: block}`

func TestBothEnginesSeeAnEventNormalisedOnce(t *testing.T) {
	set := compile(t, `{id: escaped, event: http.request, match: 'http.path == "/%41"', action: block}`)
	s := summarise(t, Config{Rules: set, Baseline: set}, "in", strings.NewReader(`{"type":"http.request","http":{"path":"/%2541"}}`))
	if s.Blocked != 1 || s.Comparison.Baseline.Blocked != 1 || s.Comparison.Changed != 0 {
		t.Errorf("%+v %+v", s, s.Comparison)
	}
}

func TestTheTableByVMIsBounded(t *testing.T) {
	var in bytes.Buffer
	for i := range maxVMShifts + 5 {
		fmt.Fprintf(&in, `{"type":"signal","vm":"vm-%d"}`+"\n", i)
	}
	in.WriteString(`{"type":"signal","vm":"vm-3"}`)
	c := summarise(t, Config{Rules: compile(t, blockSignals), Baseline: compile(t, `{id: see, event: signal, action: detect}`)}, "in", &in).Comparison
	first := Shift{Corp: "default", VM: "vm-3", Before: events.Allow, After: events.Block, Events: 2, First: 4}
	if len(c.ByVM) != maxVMShifts || c.Unlisted != 5 || c.ByVM[0] != first || c.ByRule[0].Events != maxVMShifts+6 {
		t.Errorf("%d rows from %+v, %d unlisted, by rule %+v", len(c.ByVM), c.ByVM[0], c.Unlisted, c.ByRule)
	}
}

func TestAPipeIsAnsweredLineByLineAndCanBeInterrupted(t *testing.T) {
	in, out, err := os.Pipe()
	must(t, err)
	defer in.Close()
	defer out.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := start(t, Config{Rules: compile(t, blockSignals)})
	fmt.Fprintln(out, `{"type":"signal"}`)
	var step *Step
	for step, err = range r.All(ctx, "pipe", in) {
		switch {
		case err != nil:
		case !step.CaughtUp:
			t.Fatal("the output would not be flushed")
		case r.Events() < 3:
			fmt.Fprintln(out, `{"type":"signal"}`)
		default:
			cancel()
		}
	}
	if r.Events() != 3 || !errors.Is(err, context.Canceled) {
		t.Errorf("%d events, then %v", r.Events(), err)
	}
}

func TestJoinedFormatsInOneGzip(t *testing.T) {
	var in bytes.Buffer
	packed := gzip.NewWriter(&in)
	fmt.Fprint(packed, "#fields\tts\tid.orig_h\tquery\n1767607200\t10.0.0.1\ta.test\n1767607201\t10.0.0.1\t-\n#close\t2026\n",
		`{"ts":1767607202,"id.orig_h":"10.0.0.1","query":"b.test"}
{"type":"dns.query","vm":"10.0.0.1","dns":{"qname":"c.test"}}
{"dropped_events":4}`)
	must(t, packed.Close())
	s := summarise(t, Config{Rules: compile(t, `{id: two, event: dns.query, limit: {count: 2, window: 1m}, action: block}`)}, "in", &in)
	if s.Allowed != 2 || s.Blocked != 1 || s.Skipped != 1 || s.Gaps != 1 || s.Dropped != 4 || s.To.Sub(s.From) != 2*time.Second {
		t.Errorf("%+v", s)
	}
}

func BenchmarkReplay(b *testing.B) {
	files, err := rules.Read("../../rules.d")
	must(b, err)
	set, err := rules.Compile(files.Rules, func(string) (string, bool) { return "", false })
	must(b, err)
	const count = 100_000
	var data []byte
	for i := range count {
		at := time.Unix(1767607200, 0).Add(time.Duration(i) * 10 * time.Millisecond).UTC().Format(time.RFC3339Nano)
		body := fmt.Sprintf(`"dns.query","dns":{"qname":"h%d.site%d.test","qtype":"A"}`, i%7, i%53)
		if i%2 == 0 {
			body = fmt.Sprintf(`"http.request","http":{"method":"GET","host":"site%d.test","path":"/page/%d"}`, i%53, i)
		}
		data = fmt.Appendf(data, `{"time":%q,"vm":"vm-%d","type":%s}`+"\n", at, i%101, body)
	}
	run := func(name string, pass func(*testing.B, io.Reader)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				pass(b, bytes.NewReader(data))
			}
			b.ReportMetric(float64(b.N)*count/b.Elapsed().Seconds(), "events/s")
		})
	}
	run("decode", func(b *testing.B, in io.Reader) {
		for _, err := range events.NewReader("in", in).All() {
			if err != nil {
				b.Fatal(err)
			}
		}
	})
	for _, cfg := range []Config{{Rules: set}, {Rules: set, Baseline: set}} {
		run(fmt.Sprint("baseline=", cfg.Baseline != nil), func(b *testing.B, in io.Reader) {
			for _, err := range start(b, cfg).All(b.Context(), "in", in) {
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestEachLineIsItsOwnThroughReusedBatches(t *testing.T) {
	const lines = 4 * batchLines * batchesAhead
	var in bytes.Buffer
	for i := range lines {
		fmt.Fprintf(&in, []string{
			`{"id":"%d","type":"dns.query","dns":{"qname":"BAD.test."}}`, `{"id":"%d","type":"dns.query"}`, `{"id":"%d","type":"dns.query","dns":{"qname":"a..test"}}`,
		}[i%3]+"\n", i)
	}
	r, i := start(t, Config{Rules: compile(t, `{id: bad, event: dns.query, match: 'dns.qname == "bad.test"', action: block}`)}), 0
	for step, err := range r.All(t.Context(), "in", &in) {
		if d := step.Decision; i%3 == 2 {
			if want := fmt.Sprintf(`in:%d: dns.qname: "a..test" has an empty label`, i+1); err == nil || err.Error() != want || d.Allowed() {
				t.Fatalf("got %v and %+v, want %s", err, d, want)
			}
		} else if err != nil || d.Event != fmt.Sprint(i) || d.Allowed() != (i%3 == 1) {
			t.Fatalf("line %d: %v, %+v", i+1, err, d)
		}
		i++
	}
	if i != lines {
		t.Errorf("%d steps for %d lines", i, lines)
	}
}
