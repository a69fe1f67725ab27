//go:build unix

package ledger

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

const childVariable = "LEDGER_TEST_CHILD"

// asChild runs this test again in a process of its own, with childVariable set.
// Such tests are not parallel: until it execs, a child holds the other tests' file locks.
func asChild(t *testing.T, value string) *exec.Cmd {
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childVariable+"="+value)
	return child
}

// A file-size limit fails the WAL's writes in the kernel, as a full disk does.
// It binds a whole process.
func TestFileSizeLimit(t *testing.T) {
	if os.Getenv(childVariable) == "" {
		if out, err := asChild(t, "yes").CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	testOutage(t, "disk I/O error", func(*Ledger, string) func() {
		var before syscall.Rlimit
		must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &before))
		restore := func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &before)) }
		t.Cleanup(restore)
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 256 << 10, Max: before.Max}))
		return restore
	})
}

// writeUntilKilled prints the seq of each detection once it is acknowledged.
func writeUntilKilled(t *testing.T, dir string) {
	var seq int64
	l := open(t, dir, Options{OnCommit: func(e Entry) { seq = e.Detections[len(e.Detections)-1].Seq }})
	must(t, l.Damage())
	for n := 0; ; n++ {
		must(t, l.Append(detections(0, n%7)).Wait())
		fmt.Println(seq)
	}
}

func TestKillLosesNothingAcknowledged(t *testing.T) {
	if dir := os.Getenv(childVariable); dir != "" {
		writeUntilKilled(t, dir)
	}
	dir := t.TempDir()
	for round := range 12 {
		child := asChild(t, dir)
		out, err := child.StdoutPipe()
		must(t, err)
		must(t, child.Start())

		var acknowledged int64
		for lines, n := bufio.NewScanner(out), 0; lines.Scan(); n++ {
			acknowledged, err = strconv.ParseInt(lines.Text(), 10, 64)
			must(t, err)
			if n != round {
				continue
			}
			if round%3 == 0 {
				_, err := Open(dir, Options{})
				wantError(t, err, "in use")
				if report := verify(t, dir); len(report.Problems) > 0 {
					t.Errorf("beside the writer: got %+v", report)
				}
			}
			must(t, child.Process.Kill())
		}
		wantError(t, child.Wait(), "killed")
		if report := verify(t, dir); len(report.Problems) > 0 || report.Seq < acknowledged {
			t.Fatalf("got %+v, want at least %d sound detections", report, acknowledged)
		}
	}
}

func TestKilledPruneLeavesASoundLedger(t *testing.T) {
	rows := 12 * pruneRows
	if os.Getenv("WEIR_LONG") == "1" {
		rows = 40 * pruneRows
	}
	if dir := os.Getenv(childVariable); dir != "" {
		_, err := Prune(t.Context(), dir, before(rows+1))
		must(t, err)
		return
	}
	dir := t.TempDir()
	record(t, dir, detections(1, rows))
	var allowed int64
	for range 4 {
		child, exited := asChild(t, dir), make(chan struct{})
		must(t, child.Start())
		go func() { _ = child.Wait(); close(exited) }()
		// The kill follows a raise of the head, when the anchor is about to move.
		for last := allowed; allowed == last; {
			select {
			case <-exited:
				last = -1
			default:
			}
			h, err := readHead(filepath.Join(dir, headName))
			must(t, err)
			allowed = h.pruned
		}
		_ = child.Process.Kill()
		<-exited
		wantProblems(t, dir)
	}
	if allowed == 0 {
		t.Fatal("no prune began")
	}
	must(t, open(t, dir, Options{}).Damage())
	wantPruned(t, dir, before(rows+1), Pruned{Detections: verify(t, dir).Detections})
	wantSound(t, dir, 0)
}
