package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const clusterRules = `rules:
  - {id: usd, event: model.request, per: [vm], limit: {cost: 1, window: 1d}, action: block}
  - {id: all, event: model.request, per: [], limit: {cost: 1e6, window: 1d}, action: block}
  - {id: plain, event: signal, limit: {count: 1e9, window: 1d}, action: block}
  - {id: once, event: http.request, per: [vm, http.host], limit: {count: 1, window: 1d}, lock: 1d, action: block}
`

func TestFaultsInACluster(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, clusterRules)
	part := c.partitionOf("acme")
	active := c.engine("a", part)
	active.await(`"message":"ready"`)
	standby, folders := c.engine("b", part), []string{"a", "b"}
	swap := func() {
		standby.await(`"message":"ready"`)
		active, standby, folders[0], folders[1] = standby, active, folders[1], folders[0]
	}
	s := &spending{t: t, client: c.connect("host-1:host-password", "acme", "host-1"), began: time.Now()}
	for i := range uint64(spenders) {
		s.running.Go(func() { s.spend(rand.New(rand.NewPCG(1, i))) })
	}
	s.running.Go(s.signal)
	defer s.running.Wait()
	defer s.over.Store(true)
	s.resume(c)

	// replace waits for the standby to take over, and starts the engine that has gone.
	replace := func() {
		swap()
		standby = c.engine(folders[1], part)
	}
	for range sized(1, 4) {
		s.survive(c, failoverTime, "killing the active engine", func() {
			active.kill()
			replace()
		})
		s.survive(c, failoverTime, "pausing the active engine", func() {
			c.must(active.cmd.Process.Signal(syscall.SIGSTOP))
			swap()
		})
		s.survive(c, failoverTime, "waking it", func() {
			c.must(standby.cmd.Process.Signal(syscall.SIGCONT))
			standby.await("no longer the active engine")
			standby.await(`"message":"standing by"`)
		})
		s.survive(c, failoverTime, "stopping the active engine", func() {
			active.stop()
			replace()
		})
		s.survive(c, failoverTime, "locking the active engine's ledger", func() {
			tx, err := c.database(folders[0]).Begin()
			c.must(err)
			swap()
			standby.awaitListening(`"message":"standing by"`)
			standby.await("cannot take over until it can")
			c.contains(standby.health(), "503", "database is locked")
			c.must(tx.Rollback())
			standby.await("the ledger can be written again")
			c.contains(standby.health(), "200 OK")
		})
	}
	roles := sized([]string{"the journal"}, []string{"the journal", "the spare", "neither"})
	for range sized(1, 4) {
		for _, role := range roles {
			name := c.leaders(part)[role]
			s.survive(c, failoverTime, "killing the NATS server that leads "+role, func() {
				c.nodes[name].kill()
				c.elected(part, 1)
				s.resume(c)
				c.startNode(name)
				c.leaders(part)
			})
		}
		// A machine that loses power closes no connection.
		for _, role := range roles {
			silent := c.nodes[c.leaders(part)[role]]
			s.survive(c, failoverTime, "silencing the NATS server that leads "+role, func() {
				c.must(silent.cmd.Process.Signal(syscall.SIGSTOP))
				s.resume(c)
				c.elected(part, 1)
				c.untilAReplicaIsSilentFor(failoverTime, part)
			})
			// It may call an election in both streams at once, which the spare cannot cover.
			s.survive(c, patience, "waking that server", func() {
				c.must(silent.cmd.Process.Signal(syscall.SIGCONT))
				c.leaders(part)
			})
		}
		// The engine dies with commits that only the spare has. Nobody can take over
		// until JetStream has elected a leader.
		s.survive(c, patience, "killing that server and then the active engine", func() {
			name := c.leaders(part)["the journal"]
			if standby.isActive() {
				swap()
			}
			active.useLatestAddresses()
			c.nodes[name].kill()
			c.until("the spare to show in health and the metrics", func() bool {
				backOff()
				metrics := active.metrics()
				return metrics["weir_journal_spared_total"] > 0 && metrics["weir_journal_backlog_bytes"] > 0 &&
					strings.Contains(active.health(), "going to the spare stream")
			})
			s.resume(c)
			active.kill()
			s.resume(c)
			c.startNode(name)
			replace()
		})
	}
	s.over.Store(true)
	s.running.Wait()

	if result := porcupine.CheckOperationsTimeout(budgetModel, s.history, patience); result != porcupine.Ok {
		t.Errorf("the history of %d holds and settlements is %s", len(s.history), result)
	}
	var counters []engine.Counter
	c.until("the counters", func() bool {
		out, _, status := c.try("", "counters", "--json", "--nats", c.operatorURL, "--partition", part, "--limit", "0")
		counters = decodeLines[engine.Counter](c.site, out)
		return status == 0
	})
	of := func(rule string) engine.Counter {
		return counters[slices.IndexFunc(counters, func(c engine.Counter) bool { return c.Rule == rule })]
	}
	if all := of("all"); all.Spent != float64(s.cents)/100 || all.Held != 0 {
		t.Errorf("%d cents were settled, and the counter is %+v", s.cents, all)
	}
	t.Logf("%d operations; the plain count has %g of the %d events admitted", len(s.history), of("plain").Spent, s.plain.count)

	// Both ledgers come to hold the same calls.
	for _, folder := range folders {
		c.until("the ledger in "+folder, func() bool {
			sums := decodeLines[ledger.Spend](c.site, c.weir("", "ledger", "spend", "--json", "--data", folder))
			return sums[0].Cost == events.USD(s.cents)*events.Dollar/100 && sums[0].Held == 0
		})
		c.weir("", "ledger", "verify", "--data", folder)
	}
}

func TestPartitionsSnapshotsAndJoining(t *testing.T) {
	longRun(t)
	c := newNATSCluster(t, clusterRules)
	part, other := c.partitionOf("acme"), "corp"
	for i := 0; c.partitionOf(other) == part; i++ {
		other = fmt.Sprint("corp-", i)
	}
	decide := func(corp, text string) string {
		return c.weir(text, "decide", "--nats", c.operatorURL, "--corp", corp)
	}

	// A folder that has served alone starts the journal with what it has.
	for _, folder := range []string{"a", "foreign"} {
		alone := c.serve("--data", folder)
		c.weir(strings.Repeat(httpEvent, 2), "decide", "--data", folder, "--corp", "acme")
		alone.stop()
	}
	first, second := c.engine("a", part, "--journal-mb", "1"), c.engine("other", c.partitionOf(other))
	first.await(`"message":"ready"`)
	second.await(`"message":"ready"`)
	c.contains(decide("acme", httpEvent)+decide(other, httpEvent), "is locked", `"allow"`)
	c.contains(c.weir("", "counters", "--nats", c.operatorURL, "--partition", c.partitionOf(other), "--json"), `"corp":"`+other+`"`)

	_, complaint, _ := c.try("", "counters", "--nats", c.operatorURL)
	c.contains(complaint, "spread over partitions, name one")

	foreign := c.launch("weir", slices.Concat([]string{"serve", "--cluster", "--nats", c.operatorURL, "--partition", part, "--data", "foreign", "--api", "0"}, noAdapters)...)
	foreign.await("holds counters that are not from this cluster's journal")

	// Enough is written for the stream to be cut back, in commits that span messages.
	client, random := c.connect("host-1:host-password", "acme", "host-1"), rand.NewChaCha8([32]byte{})
	c.until("the journal to be cut back", func() bool {
		batch := make([]*events.SecurityEvent, 500)
		for i := range batch {
			noise := make([]byte, 500)
			_, _ = random.Read(noise)
			batch[i] = &events.SecurityEvent{Type: events.ModelUsage, User: fmt.Sprintf("%x", noise), Model: &events.Model{Cost: new(events.USD)}}
		}
		_, _ = client.DecideBatch(t.Context(), batch) // a slow commit is written all the same
		return c.stream("weir-journal-"+part, 2).State.FirstSeq > 1
	})

	// A node that joins now has only the snapshot to learn of the lock from.
	late := c.engine("late", part)
	late.await("starting from a snapshot")
	first.kill()
	late.await(`"message":"ready"`)
	c.contains(decide("acme", httpEvent), "is locked")
	c.contains(c.weir("", "ledger", "actions", "--data", "late"), "journal.skip")
}
