package e2e

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

// BenchmarkCluster loads one partition, with its standby, from 64 callers and
// 10,000 VMs. A call is a hold and its settlement, each synced on a majority.
func BenchmarkCluster(b *testing.B) {
	c := newNATSCluster(b, `rules:
  - {id: usd, event: model.request, per: [vm], limit: {cost: 1e6, window: 1d}, action: block}
  - {id: plain, event: signal, per: [vm], limit: {count: 1e9, window: 1m}, action: block}
`)
	part := c.partitionOf("acme")
	c.engine("a", part).await(`"message":"ready"`)
	c.engine("b", part)
	client := c.connect("host-1:host-password", "acme", "host-1")
	var sent atomic.Int64
	perSecond := func(total int64, kinds ...events.Type) float64 {
		var callers sync.WaitGroup
		began, last := time.Now(), sent.Load()+total
		for range 64 {
			callers.Go(func() {
				for n := sent.Add(1); n <= last; n = sent.Add(1) {
					for _, kind := range kinds {
						e := &events.SecurityEvent{Type: kind, VM: fmt.Sprint("vm-", n%10_000)}
						if kind != events.SignalReport {
							e.Model = &events.Model{Call: fmt.Sprint(n), MaxOutputTokens: 1, Cost: new(events.Dollar / 100)}
						}
						if d, _ := client.Decide(b.Context(), e); !d.Allowed() || d.Error != "" {
							b.Errorf("got %+v", d)
							return
						}
					}
				}
			})
		}
		callers.Wait()
		return float64(total) / time.Since(began).Seconds()
	}
	var plain, calls float64
	for b.Loop() {
		plain += perSecond(100_000, events.SignalReport)
		calls += perSecond(5_000, events.ModelRequest, events.ModelUsage)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(plain/float64(b.N), "plain/s")
	b.ReportMetric(calls/float64(b.N), "calls/s")
}
