package record

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/weir/weir/events"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func normalised(t *testing.T, line string) *events.SecurityEvent {
	t.Helper()
	ev, err := events.Parse([]byte(line))
	must(t, err)
	must(t, ev.Normalize())
	return ev
}

func signal(id int) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.SignalReport, ID: fmt.Sprint(id), Signal: &events.Signal{Name: strings.Repeat("n", 900)}}
}

// keep runs a recorder over the events, and returns every line in the folder.
func keep(t *testing.T, dir string, evs ...*events.SecurityEvent) []string {
	t.Helper()
	r, err := Open(Config{Dir: dir, MaxBytes: MinBytes})
	must(t, err)
	for _, ev := range evs {
		r.Observe(ev)
	}
	must(t, r.Close())
	return linesIn(t, dir)
}

func linesIn(t *testing.T, dir string) (lines []string) {
	t.Helper()
	paths, err := Files(dir)
	must(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		must(t, err)
		for line := range strings.Lines(string(data)) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestALineNormalisesToItsEvent(t *testing.T) {
	for _, body := range []string{
		`{"path":"/a/%252e%252e/b"}`, `{"path":"/what%3Fnow"}`, `{"path":"/100%"}`, `{"path":"/caf%C3%A9/%ff/x%0Ay"}`,
		`{"host":"[::1]:8080"}`, `{"host":"a\\058b"}`, `{"host":"Bücher.test."}`,
	} {
		ev := normalised(t, `{"type":"http.request","http":`+body+`}`)
		again := normalised(t, keep(t, t.TempDir(), ev)[0])
		// No rule sees how a path was spelt.
		if again.HTTP.RawPath = ev.HTTP.RawPath; *again.HTTP != *ev.HTTP {
			t.Errorf("%s: live %+v, replayed %+v", body, ev.HTTP, again.HTTP)
		}
	}
}

func TestSecretsAreGoneButStayDistinct(t *testing.T) {
	for _, shape := range []string{
		`{"type":"http.request","id":"1","http":{"path":"/hook/%s/send"}}`,
		`{"type":"http.request","id":"1","http":{"query":"q=%s"}}`,
		`{"type":"signal","id":"1","labels":{"token":"%s"}}`,
		`{"type":"signal","id":"1","credential":"%s"}`,
		`{"type":"mcp.request","id":"1","mcp":{"arguments":{"steps":[{"password":{"value":"%s"}}]}}}`,
	} {
		one, other := normalised(t, fmt.Sprintf(shape, "sk-hunter2hunter2")), normalised(t, fmt.Sprintf(shape, "sk-hunter3hunter3"))
		lines := keep(t, t.TempDir(), one, other, one)
		if strings.Contains(strings.Join(lines, ""), "hunter") || lines[0] == lines[1] || lines[0] != lines[2] {
			t.Errorf("want no secret, and only the first and last alike: %q", lines)
		}
	}
}

func TestTheSenderMayReuseItsEvent(t *testing.T) {
	dir := t.TempDir()
	r, err := prepare(Config{Dir: dir, MaxBytes: MinBytes})
	must(t, err)
	ev := normalised(t, `{"type":"mcp.request","labels":{"a":"old"},"mcp":{"tool":"old","arguments":{"list":["old"]}}}`)
	r.Observe(ev)
	ev.Labels["a"], ev.MCP.Tool, ev.MCP.Arguments["list"].([]any)[0] = "new", "new", "new"
	go r.run()
	must(t, r.Close())
	if line := linesIn(t, dir)[0]; strings.Count(line, `"old"`) != 3 {
		t.Error(line)
	}
}

func TestTheNewestEventsAreKeptWithinTheSize(t *testing.T) {
	dir, id := t.TempDir(), 0
	var lines []string
	for range 3 {
		var evs []*events.SecurityEvent
		for range 700 {
			id++
			evs = append(evs, signal(id))
		}
		lines = keep(t, dir, evs...)
	}
	if size := len(strings.Join(lines, "")); size > MinBytes || size < MinBytes*7/8 {
		t.Errorf("the files hold %d bytes of %d", size, MinBytes)
	}
	for i, line := range lines {
		if got, want := normalised(t, line).ID, fmt.Sprint(id-len(lines)+1+i); got != want {
			t.Fatalf("line %d is event %s, want %s", i, got, want)
		}
	}
	paths, _ := Files(dir)
	if info, err := os.Stat(paths[0]); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("a file is not private: %v, %v", info, err)
	}
}

func TestAFullQueueDropsAndLeavesAMark(t *testing.T) {
	dir := t.TempDir()
	r, err := prepare(Config{Dir: dir, MaxBytes: MinBytes})
	must(t, err)
	large := &events.SecurityEvent{Type: events.HTTPRequest, HTTP: &events.HTTP{Path: strings.Repeat("/", queueBytes/4-eventBytes)}}
	for range 7 {
		r.Observe(large)
	}
	go r.run()
	must(t, r.Close())
	if lines := linesIn(t, dir); len(lines) != 5 || Gap([]byte(lines[4])) != 3 || r.Stats() != (Stats{Written: 4, Dropped: 3}) {
		t.Errorf("%+v: %q", r.Stats(), lines)
	}
}

func TestAFailedWriteIsMarkedOnceWritingWorks(t *testing.T) {
	dir := t.TempDir()
	r, err := prepare(Config{Dir: dir, MaxBytes: MinBytes})
	must(t, err)
	writable := r.folder.file
	r.folder.file, err = os.Open(writable.Name())
	must(t, err)
	r.write([]*events.SecurityEvent{signal(1), signal(2)}, 0)
	if r.Err() == nil {
		t.Error("the failure is not reported")
	}
	must(t, r.folder.file.Close())
	r.folder.file = writable
	r.Observe(signal(3))
	go r.run()
	must(t, r.Close())
	if lines := linesIn(t, dir); len(lines) != 2 || Gap([]byte(lines[0])) != 2 || r.Stats() != (Stats{Written: 1, Dropped: 2}) {
		t.Errorf("%+v: %q", r.Stats(), lines)
	}
}

func TestATornLineSpoilsNoLaterOne(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(dir+"/events-0000000007.jsonl", []byte(`{"type":"sig`), 0o600))
	if lines := keep(t, dir, signal(1)); len(lines) != 2 || normalised(t, lines[1]).ID != "1" {
		t.Errorf("%q", lines)
	}
}

func TestAFolderTakesOneRecorder(t *testing.T) {
	cfg := Config{Dir: t.TempDir(), MaxBytes: MinBytes}
	r, err := Open(cfg)
	must(t, err)
	if _, err := Open(cfg); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("a second recorder got %v", err)
	}
	must(t, r.Close())
}
