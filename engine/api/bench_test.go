//go:build unix

package api

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func cpuSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// BenchmarkOpenConsoles compares decisions over 100,000 live keys with and without
// consoles that each poll every view once a second, each with its own filter.
//
// All runs on one core, so whatever the consoles use is taken from decisions. The
// two cases alternate, and are rated by the process's CPU time, so that other work
// on the machine treats them alike.
func BenchmarkOpenConsoles(b *testing.B) {
	const keys, vms, turns = 100_000, 1000, 20
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	eng, err := engine.New(engine.Config{Rules: compile(b,
		"rules: [{id: burst, event: http.request, per: [vm, http.host], limit: {count: 1e9, window: 1d}, action: block}]")})
	must(b, err)
	names := make([]string, vms)
	for i := range names {
		names[i] = fmt.Sprint("name-", i)
	}
	next := 0
	decide := func() {
		next = (next + 1) % keys
		eng.Decide(&events.SecurityEvent{Type: events.HTTPRequest, VM: names[next%vms], HTTP: &events.HTTP{Host: names[next/vms]}})
	}
	for range keys {
		decide()
	}
	if _, live := eng.Counters(engine.CounterFilter{}, 1); live != keys {
		b.Fatalf("%d live keys", live)
	}
	// oneSecond gives the rate of decisions in a second that begins with some other work.
	oneSecond := func(other func()) (n float64) {
		ctx, cancel := context.WithTimeout(b.Context(), time.Second)
		defer cancel()
		var wg sync.WaitGroup
		before := cpuSeconds(b)
		for wg.Go(other); ctx.Err() == nil; n++ {
			decide()
		}
		wg.Wait()
		return n / (cpuSeconds(b) - before)
	}

	for _, consoles := range []int{1, 8} {
		b.Run(fmt.Sprint(consoles), func(b *testing.B) {
			// The consoles' clock stands still while they are closed.
			var closedFor time.Duration
			console := newConsole(eng, "", func() time.Time { return time.Now().Add(-closedFor) })
			handler := Handler(Config{Engine: eng, Console: console, Token: token})
			poll := func() {
				console.sample()
				for i := range consoles {
					counters := "/console/counters"
					if i > 0 {
						counters += "?vm=" + names[i]
					}
					for _, path := range []string{"/console/status", "/console/series", counters, "/console/detections", "/v1/asks", "/console/rules"} {
						r, w := httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil), httptest.NewRecorder()
						r.Header.Set("Authorization", "Bearer "+token)
						if handler.ServeHTTP(w, r); w.Code != http.StatusOK {
							b.Errorf("%s: %d", path, w.Code)
						}
					}
				}
			}
			var closed, open float64
			for b.Loop() {
				for range turns {
					closed += oneSecond(func() {})
					closedFor += time.Second
					open += oneSecond(poll)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(closed/float64(b.N*turns), "closed-decisions/s")
			b.ReportMetric(open/float64(b.N*turns), "open-decisions/s")
			b.ReportMetric(open/closed, "open/closed")
		})
	}
}
