package e2e

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/weir/weir/adapters/bus"
)

// sized picks the figure of make faults, or the short one of an ordinary test run.
func sized[T any](short, full T) T {
	if os.Getenv("WEIR_FAULTS") == "full" {
		return full
	}
	return short
}

// longRun leaves a test that takes many seconds to CI, make faults and make soak.
func longRun(t testing.TB) {
	if os.Getenv("WEIR_LONG")+os.Getenv("WEIR_FAULTS")+os.Getenv("WEIR_SOAK") == "" {
		t.Skip("a long run: set WEIR_LONG=1")
	}
}

// client joins the engine's bus with the operator's token.
func (d *daemon) client() *bus.Client {
	d.t.Helper()
	client, err := bus.Connect(bus.Config{URL: d.addrs["nats"], Token: d.token(), Origin: "test", Timeout: patience})
	d.must(err)
	d.t.Cleanup(client.Close)
	return client
}

// metrics reads /metrics, by series.
func (d *daemon) metrics() map[string]float64 {
	d.t.Helper()
	values := map[string]float64{}
	for line := range strings.Lines(d.api(d.token(), "GET", "/metrics", "")) {
		series, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		if value, err := strconv.ParseFloat(text, 64); err == nil {
			values[series] = value
		}
	}
	return values
}

func (d *daemon) health() string { return d.api("", "GET", "/healthz", "") }
