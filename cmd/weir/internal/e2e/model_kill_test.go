package e2e

import (
	"bufio"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/weir/weir/ledger"
)

const roomyBudget = `version: 1
rules:
  - {id: usd, event: model.request, limit: {cost: $100, window: 1d}, action: block}
`

func (s *site) expectCalls(held, estimated, settled int) {
	s.t.Helper()
	count := map[ledger.CallStatus]int{}
	for _, c := range decodeLines[ledger.Call](s, s.weir("", "ledger", "calls", "--json", "--limit", "0")) {
		if count[c.Status]++; c.Status == ledger.Settled && c.OutputTokens != 500 {
			s.t.Errorf("settled as %+v", c)
		}
	}
	if count[ledger.Held] != held || count[ledger.Expired] != estimated || count[ledger.Settled] != settled {
		s.t.Errorf("the calls are %v; want %d held, %d expired and %d settled", count, held, estimated, settled)
	}
}

func (s *site) modelHost(addr, provider string) *daemon {
	return s.start(slices.Concat([]string{"host"}, noAdapters, []string{"--model", addr, "--model-upstream", "openai=" + provider})...)
}

// chatUntilDone makes calls at once, and returns as soon as the last shows its end.
func (d *daemon) chatUntilDone(calls int) {
	var wg sync.WaitGroup
	for range calls {
		wg.Go(func() {
			resp, err := d.chat()
			if err != nil {
				d.t.Error(err)
				return
			}
			defer resp.Body.Close()
			for lines := bufio.NewScanner(resp.Body); lines.Scan(); {
				if strings.Contains(lines.Text(), "[DONE]") {
					return
				}
			}
			d.t.Errorf("a reply with status %d did not end", resp.StatusCode)
		})
	}
	wg.Wait()
}

func (d *daemon) leaveAChatOpen() {
	resp, err := d.chat()
	d.must(err)
	d.t.Cleanup(func() { _ = resp.Body.Close() })
}

func TestADeliveredReplyKeepsItsUsageThroughAKill(t *testing.T) {
	f := newFleet(t, roomyBudget)
	host := f.modelHost("0", f.provider)
	host.chatUntilDone(80)
	host.kill()
	f.engine.kill()
	f.expectCalls(0, 0, 80)

	d := f.serve("--model", "0", "--model-upstream", "openai="+f.provider)
	d.chatUntilDone(80)
	d.kill()
	f.expectCalls(0, 0, 160)
}

func TestTheHoldsOfADeadProcessBecomeEstimates(t *testing.T) {
	s := newSite(t, roomyBudget)
	provider := mockProvider(t, nil)
	own := s.serve("--model", "0", "--model-upstream", "openai="+provider)
	own.leaveAChatOpen()
	// Two hosts of one origin, each on a port that was free a moment ago.
	var hosts []*daemon
	for i := range 2 {
		probe := s.modelHost("0", provider)
		probe.kill()
		hosts = append(hosts, s.modelHost(probe.addrs["model"], provider))
		hosts[i].leaveAChatOpen()
	}
	s.expectCalls(3, 0, 0)

	hosts[0].kill()
	s.modelHost(hosts[0].addrs["model"], provider)
	s.expectCalls(2, 1, 0)

	own.kill()
	s.serve()
	s.expectCalls(1, 2, 0)
	hosts[1].kill()
}

func TestTheHoldsOfADeadClusterNodeBecomeEstimates(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, roomyBudget)
	part, adapter := c.partitionOf("default"), []string{"--model", "0", "--model-upstream", "openai=" + mockProvider(t, nil)}
	first := c.engine("first", part, adapter...)
	first.await(`"message":"ready"`)
	first.useLatestAddresses()
	second := c.engine("data", part, adapter...)
	first.leaveAChatOpen()
	first.kill()
	second.await(`"message":"ready"`)
	c.until("the call is an estimate", func() bool { return strings.Contains(c.weir("", "ledger", "calls", "--json"), `"expired"`) })
}
