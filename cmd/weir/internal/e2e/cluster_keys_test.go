package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

const manyKeysRules = `rules:
  - {id: usd, event: model.request, limit: {cost: 1e6, window: 1d}, action: block}
  - {id: once, event: signal, per: [vm, signal.name], limit: {count: 1, window: 1d}, max_keys: 2000, max_total_keys: 2000000, action: block}
`

func TestFaultsFailoverWithManyKeys(t *testing.T) {
	longRun(t)
	const perVM = 1000
	vms, c := sized(5, 1000), newNATSCluster(t, manyKeysRules)
	part := c.partitionOf("acme")
	active := c.engine("a", part)
	active.await(`"message":"ready"`)
	standby, client := c.engine("b", part), c.connect("host-1:host-password", "acme", "host-1")
	keysOf := func(vm int) (batch []*events.SecurityEvent) {
		for i := range perVM {
			batch = append(batch, &events.SecurityEvent{Type: "signal", VM: fmt.Sprint("vm-", vm), Signal: &events.Signal{Name: fmt.Sprint("key-", i)}})
		}
		return batch
	}
	for vm := range vms {
		c.until("a batch of keys", func() bool {
			_, err := client.DecideBatch(t.Context(), keysOf(vm))
			return err == nil
		})
	}
	saved := c.database("b")
	c.until("the keys to reach the standby", func() bool {
		time.Sleep(sized(50*time.Millisecond, time.Second)) // counting holds up the standby's ledger
		var n int
		c.must(saved.QueryRow("SELECT count(*) FROM state WHERE kind = 'counter'").Scan(&n))
		return n >= vms*perVM
	})

	// The second takeover is by an engine that loaded the keys, and did not follow them.
	for _, folder := range []string{"a", "b"} {
		standby.await("the counters are in memory")
		killed := time.Now()
		active.kill()
		c.until("a model call to be admitted", func() bool {
			backOff()
			call := &events.SecurityEvent{Type: events.ModelRequest, Model: &events.Model{Cost: new(events.Dollar)}}
			decisions, err := client.DecideBatch(t.Context(), []*events.SecurityEvent{call})
			return err == nil && decisions[0].Verdict == events.Allow
		})
		took := time.Since(killed)
		t.Logf("with %d keys, model calls stopped for %s", vms*perVM, took)
		if took > sized(patience, failoverTime) {
			t.Errorf("that is more than %s", failoverTime)
		}
		for _, vm := range []int{0, vms / 2, vms - 1} {
			c.until("a verdict on used keys", func() bool {
				decisions, err := client.DecideBatch(t.Context(), keysOf(vm)[:20])
				for _, d := range decisions {
					if err == nil && d.Verdict != events.Block {
						t.Fatalf("a used key of vm-%d got %s", vm, d.Verdict)
					}
				}
				return err == nil
			})
		}
		active, standby = standby, c.engine(folder, part)
	}
}
