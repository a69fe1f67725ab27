package ledger

import (
	"fmt"
	"testing"

	"github.com/weir/weir/events"
)

// BenchmarkHold is the wait of one small durable entry on an idle ledger.
func BenchmarkHold(b *testing.B) {
	l := open(b, b.TempDir(), Options{})
	for n := 0; b.Loop(); n++ {
		id := fmt.Sprintf("%026d", n)
		must(b, l.Append(Entry{
			Calls: []Call{call(id, Held, 1)},
			State: []State{{Kind: "hold", Key: []byte(id), Value: make([]byte, 100)}},
		}).Wait())
	}
}

// BenchmarkBatch writes detections from 1,000 VMs, 1,000 to a commit.
func BenchmarkBatch(b *testing.B) {
	l, e := open(b, b.TempDir(), Options{}), detections(1, 1000)
	for b.Loop() {
		must(b, l.Append(e).Wait())
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*1000), "µs/detection")
}

func BenchmarkMillion(b *testing.B) {
	const rows = 1_000_000
	dir := b.TempDir()
	l := open(b, dir, Options{})
	for n := 0; n < rows; n += 10_000 {
		must(b, l.Append(detections(n+1, n+10_000)).Wait())
	}
	must(b, l.Close())
	r := reader(b, dir)
	for name, f := range map[string]DetectionFilter{
		"newest":          {},
		"vm":              {VM: "vm-7"},
		"common and rare": {Corp: "acme", Rule: "dns-tunnel", Verdict: events.Ask},
		"min severity":    {Severities: events.Severities()[1:]},
		"last hour":       {Since: detection(rows - 3600).Time},
		"since the start": {Since: epoch},
	} {
		b.Run(name, func(b *testing.B) {
			f.Limit = 100
			for b.Loop() {
				cursor, err := r.Detections(b.Context(), f)
				must(b, err)
				collect(b, cursor)
			}
		})
	}
	b.Run("open", func(b *testing.B) {
		for b.Loop() {
			record(b, dir)
		}
	})
	b.Run("verify", func(b *testing.B) {
		for b.Loop() {
			wantSound(b, dir, rows)
		}
		b.ReportMetric(float64(open(b, dir, Options{}).store.file.Size())/rows, "bytes/row")
	})
}
