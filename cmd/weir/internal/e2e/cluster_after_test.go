package e2e

import (
	"testing"

	"github.com/weir/weir/events"
)

func TestAStepSurvivesAKillAndAFailover(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, `rules: [{id: then, after: {event: signal}, within: 1h, event: http.request, action: block}]`)
	const step = `{"type":"signal","id":"the-step","vm":"vm-1","signal":{"name":"read"}}`

	alone := c.serve("--data", "alone")
	c.contains(c.weir(httpEvent+step, "decide", "--data", "alone"), `"allow"`)
	alone.kill()
	c.serve("--data", "alone")
	c.contains(c.weir(httpEvent, "decide", "--data", "alone"), `"block"`, `"after":[{"event":"the-step"`)

	part := c.partitionOf("acme")
	active := c.engine("a", part)
	active.await(`"message":"ready"`)
	standby, client := c.engine("b", part), c.connect("host-1:host-password", "acme", "host-1")
	decide := func(ev events.SecurityEvent) (d events.Decision) {
		c.until("a decision", func() bool {
			decisions, err := client.DecideBatch(t.Context(), []*events.SecurityEvent{&ev})
			if err == nil {
				d = decisions[0]
			}
			return err == nil && d.Error == ""
		})
		return d
	}
	standby.await("the counters are in memory")
	decide(events.SecurityEvent{Type: "signal", ID: "the-step", Signal: &events.Signal{Name: "read"}})
	active.kill()
	standby.await(`"message":"ready"`)
	d := decide(events.SecurityEvent{Type: events.HTTPRequest, HTTP: &events.HTTP{Host: "a.test"}})
	c.contains(string(d.AppendJSON(nil)), `"block"`, `"after":[{"event":"the-step"`)
}
