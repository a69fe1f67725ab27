// Command bench measures Weir beside its peers and prints ratios. It is a module
// of its own so that the peers stay out of Weir's go.mod. All its traffic goes to
// processes that it starts on loopback, for a bounded time.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

var (
	weirPath = flag.String("weir", "../../bin/weir", "the weir binary")
	released = flag.String("released", "../../bin/weir-released", "the binary of the release that it is compared with")
	rounds   = flag.Int("rounds", 5, "how many turns each side of a comparison gets")
	turn     = flag.Duration("turn", time.Second, "how long a turn of load lasts")
	only     = flag.String("only", "", "run only the groups whose name matches this")
	role     = flag.String("role", "", "run as a peer of the benchmark: echo, resolver or forwarder")
	upstream = flag.String("upstream", "", "the forwarder's upstream")
)

func main() {
	log.SetFlags(0)
	if flag.Parse(); *role != "" {
		runPeer(*role)
		return
	}
	defer stopAll()
	fmt.Printf("%s %s/%s, %d cores, medians of %d turns\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), *rounds)
	for _, group := range []struct {
		name string
		run  func()
	}{
		{"bus", benchBus}, {"flood", benchFlood}, {"rules", benchRules}, {"cores", benchCores},
		{"replay", benchReplay}, {"dns", benchDNS}, {"tunnel", benchTunnel}, {"memory", benchMemory},
		{"proxy", benchProxy}, {"model", benchModel}, {"hook", benchHook},
		{"process", benchInProcess}, {"verdicts", benchVerdicts},
	} {
		if regexp.MustCompile(*only).MatchString(group.name) {
			fmt.Printf("\n%s\n", group.name)
			group.run()
			stopAll()
		}
	}
}

func check(err error) {
	if err != nil {
		stopAll()
		log.Println(err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// inTurns runs each side once in every round, so that a slow spell of the machine
// falls on all alike, and returns their medians. The first round only warms up.
func inTurns(sides ...func() float64) []float64 {
	results := make([][]float64, len(sides))
	for range *rounds + 1 {
		for i, side := range sides {
			results[i] = append(results[i], side())
		}
	}
	medians := make([]float64, len(sides))
	for i := range results {
		medians[i] = quantile(results[i][1:], 0.5)
	}
	return medians
}

func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	return values[int(q*float64(len(values)-1)+0.5)]
}

// rate is a side that has some callers call for one turn. Its result is calls a
// second. No two calls of a side get the same n.
func rate(callers int, call func(caller, n int)) func() float64 {
	next := make([]int, callers)
	return func() float64 {
		var over atomic.Bool
		var total atomic.Int64
		var wg sync.WaitGroup
		start := time.Now()
		time.AfterFunc(*turn, func() { over.Store(true) })
		for caller := range callers {
			wg.Go(func() {
				i := next[caller]
				for ; !over.Load(); i++ {
					call(caller, i*callers+caller)
				}
				total.Add(int64(i - next[caller]))
				next[caller] = i
			})
		}
		wg.Wait()
		return float64(total.Load()) / time.Since(start).Seconds()
	}
}

func figure(name string, value float64, unit string) {
	fmt.Printf("  %-58s %12.1f %s\n", name, value, unit)
}

func atLeast(name string, value, target float64) {
	verdict(name, value, "at least", target, value >= target)
}

func atMost(name string, value, target float64) {
	verdict(name, value, "at most", target, value <= target)
}

func verdict(name string, value float64, bound string, target float64, met bool) {
	fmt.Printf("  %-58s %12.2f   %s %g: %s\n", name, value, bound, target, map[bool]string{true: "met", false: "MISSED"}[met])
}
