package e2e

import "testing"

func TestAStandbyTakesOverWithTheLastRulesThatLoaded(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, clusterRules)
	active, standby, decide := c.pair()
	c.write("rules.yaml", "rules: [{id: newer, event: http.request, action: block}]")
	standby.await("rules reloaded")
	c.write("rules.yaml", "rules: [")
	standby.await("the rules were not reloaded")
	active.kill()
	standby.awaitListening(`"message":"ready"`)
	c.contains(decide(httpEvent), `"block"`, `"newer"`)
	c.contains(standby.health(), "the previous rules stay in force")
}

func TestFaultsFullDisksInACluster(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, clusterRules)
	active, standby, decide := c.pair()
	decide(httpEvent)
	c.contains(decide(httpEvent), `"block"`)

	mend := active.fillDisk()
	c.until("the standby to take over", func() bool {
		c.try(modelEvent("request", "unwritten", 0.25), "decide", "--nats", c.operatorURL, "--corp", "acme")
		return standby.isActive()
	})
	active.await("cannot take over until it can")
	c.write("rules.yaml", clusterRules+"  - {id: newer, event: http.request, action: detect}")
	active.await("rules reloaded")
	standby.kill()
	mend()
	active.await(`"message":"ready"`)
	c.contains(decide(httpEvent), "is locked", `"newer"`)
}
