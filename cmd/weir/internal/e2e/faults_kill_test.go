package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/weir/weir/adapters/bus"
)

const killRules = `rules:
  - {id: usd, event: model.request, limit: {cost: 1, window: 1d}, action: block}
  - {id: once, event: http.request, limit: {count: 1, window: 1d}, lock: 1d, action: block}
  - {id: asking, event: plugin.call, action: ask}
  - {id: plain, event: [http.request, plugin.call], limit: {count: %d, window: 1m}, action: block}
`

// launchEngine returns before the engine is ready.
func (s *site) launchEngine() *daemon {
	return s.launch("weir", slices.Concat([]string{"serve", "--bus", "0", "--api", "0"}, noAdapters)...)
}

func upTo(random *rand.Rand, most time.Duration) time.Duration {
	return time.Duration(random.Int64N(int64(most)))
}

func TestFaultsKill(t *testing.T) {
	longRun(t)
	s := newSite(t, fmt.Sprintf(killRules, 1000))
	random, promised := rand.New(rand.NewPCG(8, 1)), newPromises(s)
	kills := sized(5, 125)
	for round := range kills {
		if round%5 == 3 {
			d := s.launchEngine()
			d.await("rules compiled")
			time.Sleep(upTo(random, 30*time.Millisecond))
			d.kill()
		} else {
			d := s.serve("--ask-timeout", "1h")
			moment := time.Now().Add(upTo(random, 400*time.Millisecond))
			if round%5 == 1 {
				// The first checkpoint is 2 seconds after a start, which is a little before now.
				moment = time.Now().Add(1970*time.Millisecond + upTo(random, 40*time.Millisecond))
			}
			client := d.client()
			promised.audit(d, client)
			promised.loadAndKill(d, client, max(time.Until(moment), upTo(random, 100*time.Millisecond)), round%5 == 2, random)
			client.Close()
		}
		if s.weir("", "ledger", "verify"); t.Failed() {
			t.Fatalf("in round %d", round)
		}
	}
	d := s.serve("--ask-timeout", "1h")
	promised.audit(d, d.client())
	promised.auditLedger()
	t.Logf("%d kills: %s", kills, promised)
}

// loadAndKill kills the engine after a while or, if it is to be reloading, just
// after a change to its rules.
func (p *promises) loadAndKill(d *daemon, client *bus.Client, after time.Duration, reloading bool, random *rand.Rand) {
	ctx, cancel := context.WithCancel(d.t.Context())
	var load sync.WaitGroup
	for _, step := range []func(context.Context, *bus.Client, *rand.Rand){p.spend, p.spend, p.spend, p.lock, p.approve} {
		own := rand.New(rand.NewPCG(random.Uint64(), 0))
		load.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(upTo(own, 4*time.Millisecond)) {
				step(ctx, client, own)
			}
		})
	}
	time.Sleep(after)
	if reloading {
		d.write("rules.yaml", fmt.Sprintf(killRules, 1000+random.IntN(1000)))
		_ = d.cmd.Process.Signal(syscall.SIGHUP)
		d.await("rules compiled")
		time.Sleep(upTo(random, time.Millisecond))
	}
	d.kill()
	cancel()
	load.Wait()
}

func TestFaultsKillDuringTheFirstStart(t *testing.T) {
	longRun(t)
	s := newSite(t, siteRules)
	random := rand.New(rand.NewPCG(8, 2))
	for range sized(4, 40) {
		s.must(os.RemoveAll(s.path("data")))
		d := s.launchEngine()
		s.until("the data folder", func() bool { _, err := os.Stat(s.path("data")); return err == nil })
		time.Sleep(upTo(random, 15*time.Millisecond))
		d.kill()
		d = s.serve()
		s.contains(d.health(), `"status":"ok"`)
		s.weir("", "ledger", "verify")
		d.kill()
	}
}
