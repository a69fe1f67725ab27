package e2e

import "testing"

func TestAStepSurvivesAKillAndAFailover(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, `rules: [{id: then, after: {event: signal}, within: 1h, event: http.request, action: block}]`)
	const step = `{"type":"signal","id":"the-step","vm":"vm-1","signal":{"name":"read"}}`

	alone := c.serve("--data", "alone")
	c.contains(c.weir(httpEvent+step, "decide", "--data", "alone"), `"allow"`)
	alone.kill()
	c.serve("--data", "alone")
	c.contains(c.weir(httpEvent, "decide", "--data", "alone"), `"block"`, `"after":[{"event":"the-step"`)

	active, standby, decide := c.pair()
	decide(step)
	active.kill()
	standby.await(`"message":"ready"`)
	c.contains(decide(httpEvent), `"block"`, `"after":[{"event":"the-step"`)
}
