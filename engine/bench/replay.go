package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/weir/weir/events"
)

const replayed = 500_000

// eventFile has n events, a millisecond apart.
func eventFile(all []*events.SecurityEvent, n int) string {
	file := must(os.Create(filepath.Join(tempDir(), "events.jsonl")))
	defer file.Close()
	out := bufio.NewWriter(file)
	for i := range n {
		e := *all[i%len(all)]
		e.Time = time.UnixMilli(1767607200000 + int64(i)).UTC()
		must(out.Write(append(must(e.AppendJSON(out.AvailableBuffer())), '\n')))
	}
	check(out.Flush())
	return file.Name()
}

func timed(work func()) func() float64 {
	return func() float64 {
		start := time.Now()
		work()
		return replayed / time.Since(start).Seconds()
	}
}

var highWater = regexp.MustCompile(`VmHWM:\s+(\d+) kB`)

// replay runs the real command, and returns its peak memory in megabytes. That is
// read while it runs, since the figure that wait gives starts at the parent's.
func replay(weir string, args ...string) (peak float64) {
	var out strings.Builder
	cmd := exec.Command(weir, append([]string{"replay"}, args...)...)
	cmd.Env, cmd.Stdout = []string{}, &out
	check(cmd.Start())
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for {
		select {
		case <-time.After(100 * time.Millisecond):
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
			if found := highWater.FindSubmatch(status); found != nil {
				peak = must(strconv.ParseFloat(string(found[1]), 64)) / 1024
			}
		case err := <-done:
			if check(err); !strings.Contains(out.String(), "0 asked, 0 blocked") {
				check(fmt.Errorf("replay said %s", &out))
			}
			return peak
		}
	}
}

func benchReplay() {
	file := eventFile(traffic(), replayed)
	r := inTurns(timed(func() { replay(*released, file) }), timed(func() { replay(*weirPath, file) }))
	figure("the release's replay, default rules", r[0], "a second")
	figure("this build's", r[1], "a second")
	atLeast("this build / the release", r[1]/r[0], 2)
	figure("peak memory for half a million events", replay(*weirPath, file), "MB")
	figure("peak memory for two million", replay(*weirPath, eventFile(traffic(), 4*replayed)), "MB")

	var sides []func() float64
	file = eventFile(namedTraffic(10), replayed)
	for _, n := range []int{10, 1000} {
		text, _ := namingRules(n)
		rules := filepath.Join(tempDir(), "rules.yaml")
		check(os.WriteFile(rules, []byte(text), 0o600))
		sides = append(sides, timed(func() { replay(*weirPath, "--rules", rules, file) }))
	}
	r = inTurns(sides...)
	atMost("time with 1,000 rules / with 10, the same events", r[0]/r[1], 2)
}
