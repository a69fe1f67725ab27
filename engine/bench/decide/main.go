// Command decide takes request bodies, one a line, through an engine in its own
// process. It uses only released API, so that it also builds against the release.
package main

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"syscall"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

func main() {
	folder := flag.String("rules", "", "a folder of rules in place of this build's defaults")
	timed := flag.Duration("time", 0, "go round the bodies for this much CPU time and print the rate, in place of the replies")
	flag.Parse()
	var source fs.FS = rulesd.FS
	if *folder != "" {
		source = os.DirFS(*folder)
	}
	// Each event comes a millisecond after the last, so that two builds see the same times.
	now := time.Date(2026, 1, 5, 23, 50, 0, 0, time.UTC)
	set := must(rules.Compile(must(rules.ReadFS(source, ".", "rules.d")).Rules, nil))
	eng := must(engine.New(engine.Config{Rules: set, Clock: func() time.Time { return now }}))
	bodies := bytes.Split(bytes.TrimSpace(must(os.ReadFile(flag.Arg(0)))), []byte("\n"))

	var reply []byte
	round := func(each func()) {
		for _, body := range bodies {
			now = now.Add(time.Millisecond)
			pending := eng.BeginJSON(body, engine.Sender{Corp: "default", Origin: "bench"})
			reply = pending.AppendJSON(reply[:0])
			each()
		}
	}
	if *timed == 0 {
		out := bufio.NewWriter(os.Stdout)
		round(func() { must(out.Write(append(reply, '\n'))) })
		must(0, out.Flush())
		return
	}
	round(func() {})
	start, done := cpuTime(), 0
	for cpuTime()-start < *timed {
		round(func() { done++ })
	}
	fmt.Println(float64(done) / (cpuTime() - start).Seconds())
}

// cpuTime includes the collector's work, and leaves out other load on the machine.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
