package e2e

import (
	"bytes"
	"database/sql"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/weir/weir/engine/busserver"
)

func (s *site) database(folder string) *sql.DB {
	db, err := sql.Open("sqlite3", s.path(folder+"/ledger.db")+"?_busy_timeout=60000&_txlock=immediate")
	s.must(err)
	s.t.Cleanup(func() { db.Close() })
	return db
}

// survivesUnwritable checks an engine on siteRules from a fault that stops its
// writes, through the mending, to a crash.
func survivesUnwritable(s *site, fault func(*daemon) (mend func())) {
	d := s.serve()
	s.spendSome()
	mend := fault(d)
	decide := func(event string) string { return d.api(d.token(), "POST", "/v1/decide", event) }
	s.contains(decide(modelEvent("request", "refused", 0.25)), `"block"`, "needs a record")
	s.contains(d.health(), "503", "failing")
	d.await("the ledger cannot be written")
	s.stillSpent()
	other := strings.Replace(httpEvent, "a.test", "b.test", 1)
	s.contains(decide(other)+decide(other)+decide(other), `"allow"`, "2 of 2")
	s.contains(decide(modelEvent("usage", "held", 1)), `"allow"`, "not yet on disk")

	mend()
	d.await("the ledger can be written again")
	s.contains(decide(modelEvent("request", "admitted", 0.5)), `"allow"`)
	d.kill()
	s.weir("", "ledger", "verify")
	d = s.serve()
	s.contains(s.weir("", "counters", "--json", "--rule", "usd"), `"spent":4,"held":0.5`)
	s.contains(decide(other)+d.health(), "is locked", `"status":"ok"`)
}

func TestFaultsLockedLedger(t *testing.T) {
	longRun(t)
	s := newSite(t, siteRules)
	survivesUnwritable(s, func(*daemon) func() {
		tx, err := s.database("data").Begin()
		s.must(err)
		return func() { s.must(tx.Rollback()) }
	})
}

func (s *site) editFile(name string, edit func([]byte) []byte) {
	data, err := os.ReadFile(s.path(name))
	s.must(err)
	s.must(os.WriteFile(s.path(name), edit(data), 0o600))
}

func TestFaultsDamagedLedger(t *testing.T) {
	longRun(t)
	editing := func(edit func([]byte) []byte) func(*site) {
		return func(s *site) { s.editFile("data/ledger.db", edit) }
	}
	for name, c := range map[string]struct {
		damage func(*site)
		want   string
	}{
		"header":  {editing(func(b []byte) []byte { return slices.Concat(make([]byte, 100), b[100:]) }), "corrupt"},
		"pages":   {editing(func(b []byte) []byte { return append(b[:4096], bytes.Repeat([]byte{0xa5}, len(b)-4096)...) }), "corrupt"},
		"cut":     {editing(func(b []byte) []byte { return b[:len(b)/2] }), "corrupt"},
		"emptied": {editing(func([]byte) []byte { return nil }), "missing or empty"},
		"state row": {func(s *site) {
			db := s.database("data")
			_, err := db.Exec("UPDATE state SET value = substr(value, 1, length(value) - 1) WHERE kind = 'counter'")
			s.must(err)
			s.must(db.Close())
		}, "fails its checksum"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, siteRules)
			d := s.serve()
			s.spendSome()
			d.stop()
			s.weir("", "ledger", "backup", "copy")
			c.damage(s)
			for range 2 {
				d = s.launchEngine()
				if line := d.await("weir: "); !strings.Contains(line, c.want) {
					t.Errorf("want %q in %s", c.want, line)
				}
				if <-d.exited; d.cmd.ProcessState.ExitCode() != 1 {
					t.Errorf("the engine ended with %s", d.cmd.ProcessState)
				}
			}
			s.must(os.RemoveAll(s.path("data")))
			s.must(os.Rename(s.path("copy"), s.path("data")))
			s.serve()
			s.stillSpent()
		})
	}
}

func TestFaultsTornLog(t *testing.T) {
	longRun(t)
	s := newSite(t, siteRules)
	d := s.serve()
	s.spendSome()
	d.kill()

	// A commit that was never finished was never acknowledged.
	s.editFile("data/ledger.db-wal", func(b []byte) []byte { return append(b, b[len(b)-5000:len(b)-100]...) })
	d = s.serve()
	s.stillSpent()
	s.contains(d.health(), `"status":"ok"`)
	d.stop()

	// A log that loses whole commits loses spend, with no detection to show it.
	witness := func() string { text, _ := os.ReadFile(s.path("data/ledger.witness")); return string(text) }
	before := witness()
	d = s.serve()
	s.weir(modelEvent("usage", "lost", 0.25), "decide")
	s.until("a checkpoint", func() bool { backOff(); return witness() != before })
	d.kill()
	s.editFile("data/ledger.db-wal", func(b []byte) []byte { return b[:5000] })
	d = s.serve()
	s.stillSpent()
	s.contains(d.health()+d.log()+s.weir("", "ledger", "actions"), "degraded", "has lost writes", "saved state is missing", "ledger.loss")
}

func TestFaultsBusRestart(t *testing.T) {
	longRun(t)
	s := newSite(t, siteRules)
	startBus := func(addr string) *busserver.Embedded {
		server, err := busserver.Embed(busserver.EmbedConfig{Addr: addr, Token: "theirs", Log: zerolog.Nop()})
		s.must(err)
		t.Cleanup(server.Shutdown)
		return server
	}
	server := startBus("127.0.0.1:0")
	addr := server.Addr()
	s.env = append(s.env, "WEIR_TOKEN=theirs")
	resolver, _ := mockResolver(t)
	d := s.serve("--nats", "nats://"+addr, "--dns", "0", "--dns-upstream", resolver)
	s.spendSome()
	for range sized(1, 5) {
		server.Shutdown()
		s.until("health to fail", func() bool { return strings.HasPrefix(d.health(), "503") })
		s.contains(d.health(), "the connection to the bus")
		if d.lookup("127.0.0.1", "a.test") == "NOERROR" {
			t.Error("a name was resolved without the bus")
		}
		server = startBus(addr)
		s.until("lookups to resume", func() bool { backOff(); return d.lookup("127.0.0.1", "a.test") == "NOERROR" })
		s.stillSpent()
	}
}
