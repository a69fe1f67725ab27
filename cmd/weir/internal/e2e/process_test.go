package e2e

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
)

// patience bounds every wait for another process. No passing test comes near it.
const patience = 2 * time.Minute

// site is a folder with rules.yaml and a data folder, and commands that run in it.
type site struct {
	t   testing.TB
	dir string
	env []string
}

func newSite(t testing.TB, rules string) *site {
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	s := &site{t: t, dir: t.TempDir()}
	s.env = []string{"PATH=" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0", "WEIR_DATA=" + s.path("data")}
	if rules != "" {
		s.write("rules.yaml", rules)
		s.env = append(s.env, "WEIR_RULES=rules.yaml")
	}
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// write replaces a file as an editor does.
func (s *site) write(name, text string) {
	s.must(os.WriteFile(s.path(".new"), []byte(text), 0o600))
	s.must(os.Rename(s.path(".new"), s.path(name)))
}

func (s *site) command(program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 10*patience)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = s.dir, s.env
	return cmd
}

// try runs weir to its end.
func (s *site) try(stdin string, args ...string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	cmd := s.command("weir", args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &errs
	_ = cmd.Run()
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

func (s *site) weir(stdin string, args ...string) string {
	s.t.Helper()
	stdout, stderr, status := s.try(stdin, args...)
	if status != 0 {
		s.t.Fatalf("weir %v: exit %d: %s", args, status, stderr)
	}
	return stdout
}

func (s *site) contains(text string, wants ...string) {
	s.t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			s.t.Errorf("want %s in:\n%s", want, text)
		}
	}
}

// lastLines is how much of each process's log a failed test shows.
const lastLines = 12

// daemon is a weir process that keeps running.
type daemon struct {
	*site
	cmd   *exec.Cmd
	addrs map[string]string

	mu     sync.Mutex
	lines  []string
	read   int // lines that await has passed
	more   chan struct{}
	exited chan struct{}
}

// noAdapters comes first on a command line, so that a test turns on only the
// adapters whose upstreams it has started.
var noAdapters = []string{"--dns", "off", "--http", "off", "--model", "off"}

func (s *site) serve(args ...string) *daemon {
	s.t.Helper()
	return s.start(append(append([]string{"serve", "--bus", "0", "--api", "0"}, noAdapters...), args...)...)
}

// start returns once weir is ready.
func (s *site) start(args ...string) *daemon {
	s.t.Helper()
	d := s.launch("weir", args...)
	d.awaitListening(`"message":"ready"`)
	return d
}

// awaitListening is await for a line that says where the process now listens.
func (d *daemon) awaitListening(text string) {
	d.t.Helper()
	d.must(json.Unmarshal([]byte(d.await(text)), &d.addrs))
}

func (s *site) launch(program string, args ...string) *daemon {
	s.t.Helper()
	return s.follow(s.command(program, args...))
}

// follow starts a command and keeps its log.
func (s *site) follow(cmd *exec.Cmd) *daemon {
	s.t.Helper()
	d := &daemon{site: s, cmd: cmd, more: make(chan struct{}, 1), exited: make(chan struct{})}
	stderr, err := d.cmd.StderrPipe()
	s.must(err)
	s.must(d.cmd.Start())
	go func() {
		defer close(d.exited)
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			d.mu.Lock()
			d.lines = append(d.lines, lines.Text())
			d.mu.Unlock()
			select {
			case d.more <- struct{}{}:
			default:
			}
		}
		_ = d.cmd.Wait()
	}()
	s.t.Cleanup(func() {
		switch d.kill(); {
		case strings.Contains(d.log(), "DATA RACE"):
			s.t.Error(d.log())
		case s.t.Failed():
			last := d.lines[max(len(d.lines)-lastLines, 0):]
			s.t.Logf("%s %d (%s) ended its log with:\n%s", cmd.Args[0], cmd.Process.Pid, cmd.ProcessState, strings.Join(last, "\n"))
		}
	})
	return d
}

func (d *daemon) log() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return strings.Join(d.lines, "\n")
}

// await returns the next line of the log that has the text.
func (d *daemon) await(text string) string {
	d.t.Helper()
	for timeout, gone := time.After(patience), false; ; {
		d.mu.Lock()
		for d.read < len(d.lines) {
			line := d.lines[d.read]
			if d.read++; strings.Contains(line, text) {
				d.mu.Unlock()
				return line
			}
		}
		d.mu.Unlock()
		if gone {
			d.t.Fatalf("no %s in the log:\n%s", text, d.log())
		}
		select {
		case <-d.more:
		case <-d.exited:
			gone = true
		case <-timeout:
			gone = true
		}
	}
}

func (d *daemon) kill() {
	_ = d.cmd.Process.Kill()
	<-d.exited
}

func (d *daemon) stop() {
	d.t.Helper()
	d.must(d.cmd.Process.Signal(syscall.SIGTERM))
	if <-d.exited; !d.cmd.ProcessState.Success() {
		d.t.Errorf("%s:\n%s", d.cmd.ProcessState, d.log())
	}
}

func (s *site) token() string {
	data, err := os.ReadFile(s.path("data/token"))
	s.must(err)
	return strings.TrimSpace(string(data))
}

// api returns the status line and the body of an answer.
func (d *daemon) api(token, method, path, body string) string {
	d.t.Helper()
	req, err := http.NewRequestWithContext(d.t.Context(), method, "http://"+d.addrs["api"]+path, strings.NewReader(body))
	d.must(err)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	d.must(err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	d.must(err)
	return resp.Status + " " + string(data)
}
