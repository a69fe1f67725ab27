package e2e

import (
	"testing"

	"github.com/go-json-experiment/json"
)

// pair is an active engine and its standby, and a way to have httpEvent decided by either.
func (c *natsCluster) pair() (active, standby *daemon, decide func() string) {
	part := c.partitionOf("acme")
	active = c.engine("a", part)
	active.await(`"message":"ready"`)
	standby = c.engine("b", part)
	standby.await("the counters are in memory")
	decide = func() (out string) {
		c.until("a decision", func() bool {
			out, _, _ = c.try(httpEvent, "decide", "--nats", c.operatorURL, "--corp", "acme")
			var d struct {
				Verdict string `json:"verdict"`
				Error   string `json:"error"`
			}
			return json.Unmarshal([]byte(out), &d) == nil && d.Verdict != "" && d.Error == ""
		})
		return out
	}
	return active, standby, decide
}

func TestAStandbyTakesOverWithTheLastRulesThatLoaded(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, clusterRules)
	active, standby, decide := c.pair()
	c.write("rules.yaml", "rules: [{id: newer, event: http.request, action: block}]")
	standby.await("rules reloaded")
	c.write("rules.yaml", "rules: [")
	standby.await("the rules were not reloaded")
	active.kill()
	c.must(json.Unmarshal([]byte(standby.await(`"message":"ready"`)), &standby.addrs))
	c.contains(decide(), `"block"`, `"newer"`)
	c.contains(standby.health(), "the previous rules stay in force")
}

func TestFaultsFullDisksInACluster(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, clusterRules)
	active, standby, decide := c.pair()
	decide()
	c.contains(decide(), `"block"`)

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
	c.contains(decide(), "is locked", `"newer"`)
}
