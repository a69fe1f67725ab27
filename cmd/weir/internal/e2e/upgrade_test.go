package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// formats has a data folder for each ledger format, made by write-format beside
// them. They are what users have on disk, and are never rewritten.
const formats = "../../../../testdata/format-"

// hostTokens are those of host-1 in each format's folder. They open nothing else.
var hostTokens = map[uint32]string{1: "weir-host.acme.host-1.T3BFZDS6O3DUFLLZ62K4SZDWBW"}

// userVersion is where a SQLite file's header has the format.
const userVersion = 60

func (s *site) read(name string) []byte {
	s.t.Helper()
	data, err := os.ReadFile(s.path(name))
	s.must(err)
	return data
}

func (s *site) format() uint32 {
	return binary.BigEndian.Uint32(s.read("data/ledger.db")[userVersion:])
}

func currentFormat(t *testing.T) uint32 {
	s := &site{t: t, dir: t.TempDir()}
	journal, err := ledger.Open(s.path("data"), ledger.Options{})
	s.must(err)
	s.must(journal.Close())
	return s.format()
}

// siteOfFormat has a copy of the format's folder as its data folder.
func siteOfFormat(t *testing.T, format uint32) *site {
	s, folder := newSite(t, ""), fmt.Sprint(formats, format)
	if err := os.CopyFS(s.path("data"), os.DirFS(folder)); err != nil {
		t.Fatalf("format %d needs the folder %s (see docs/install.md): %v", format, folder, err)
	}
	if s.format() != format {
		t.Fatalf("%s has format %d", folder, s.format())
	}
	s.env = append(s.env, "WEIR_RULES=data/rules.yaml")
	return s
}

func eachFormat(t *testing.T, test func(s *site, format uint32)) {
	t.Parallel()
	for format := currentFormat(t); format > 0; format-- {
		t.Run(fmt.Sprint("format-", format), func(t *testing.T) { test(siteOfFormat(t, format), format) })
	}
}

// lists checks some fields of every row that a command prints.
func (s *site) lists(command, fields string, want ...string) {
	s.t.Helper()
	var got []string
	for line := range strings.Lines(s.weir("", strings.Fields(command+" --json")...)) {
		var row map[string]any
		s.must(json.Unmarshal([]byte(line), &row))
		var values []string
		for field := range strings.FieldsSeq(fields) {
			values = append(values, fmt.Sprint(row[field]))
		}
		got = append(got, strings.Join(values, " "))
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("weir %s: %s\n got %q\nwant %q", command, fields, got, want)
	}
}

// upgraded is an engine on an old folder, whose clock starts where that folder's stopped.
type upgraded struct {
	*site
	engine  *engine.Engine
	journal *ledger.Ledger
	now     time.Time
}

func (s *site) upgrade() *upgraded {
	u := &upgraded{site: s}
	var err error
	u.journal, err = ledger.Open(s.path("data"), ledger.Options{})
	s.must(err)
	s.t.Cleanup(func() { s.must(u.journal.Close()) })
	s.must(u.journal.Damage())

	var last ledger.Action
	s.must(json.Unmarshal([]byte(s.weir("", "ledger", "actions", "--limit", "1", "--json")), &last))
	u.now = last.Time
	set, _, err := (&sources.Rules{Paths: []string{s.path("data/rules.yaml")}}).Load()
	s.must(err)
	u.engine, err = engine.New(engine.Config{Rules: set, Journal: u.journal, Clock: func() time.Time { return u.now }})
	s.must(err)
	s.t.Cleanup(func() { s.must(u.engine.Close()) })
	return u
}

// decides sends an event of vm-1 once for each verdict that is wanted.
func (u *upgraded) decides(kind, body string, wants ...events.Verdict) {
	u.t.Helper()
	name, _, _ := strings.Cut(kind, ".")
	for _, want := range wants {
		ev, err := events.Parse(fmt.Appendf(nil, `{"vm":"vm-1","type":%q,%q:{%s}}`, kind, name, body))
		u.must(err)
		if got := u.engine.Decide(ev); got.Verdict != want || got.Error != "" {
			u.t.Errorf("%s: got %+v, want %s", body, got, want)
		}
	}
}

func (u *upgraded) counts(rule string, spent, held, most float64) {
	u.t.Helper()
	got, _ := u.engine.Counters(engine.CounterFilter{Rule: rule}, 0)
	if len(got) != 1 || got[0].Spent != spent || got[0].Held != held || got[0].Max != most {
		u.t.Errorf("%s: got %+v, want %v spent and %v held of %v", rule, got, spent, held, most)
	}
}

func TestUpgradeKeepsTheRecord(t *testing.T) {
	eachFormat(t, func(s *site, _ uint32) {
		s.upgrade()
		s.lists("ledger verify", "detections pruned problems", "6 2 []")
		s.lists("ledger query", "seq rule verdict", "3 noted allow", "4 locked block", "5 asked ask", "6 asked ask", "7 asked ask", "8 asked ask")
		s.lists("ledger query --rule locked", "key current max window locked", "map[vm:vm-1] 2 2 1h true")
		s.contains(s.weir("", "ledger", "query", "--json"), `"tool":"pending"`)
		s.lists("ledger calls", "call status output_tokens cost_usd", "settled settled 500 0.2", "expired expired 2000 0.5", "held held 3000 0.7")
		s.lists("ledger spend --by model", "cost_usd estimated_usd held_usd", "0.7 0.5 0.7")
		s.lists("ledger asks", "status by", "denied operator", "approved operator", "approved operator", "pending <nil>")
		s.lists("ledger actions", "action by", "ledger.prune operator", "counters.grant operator", "hosts.add operator", "rules.load engine")
	})
}

func TestUpgradeKeepsCounters(t *testing.T) {
	eachFormat(t, func(s *site, _ uint32) {
		u := s.upgrade()
		for _, rule := range []string{"sliding", "fixed", "burst", "calendar", "lifetime", "locked"} {
			u.decides("signal", `"name":"`+rule+`"`, events.Block)
		}
		u.counts("granted", 2, 0, 3)
		u.decides("signal", `"name":"granted"`, events.Allow, events.Block)
		u.counts("sum", 900, 0, 1000)
		u.decides("http.request", `"method":"POST","host":"example.test","bytes":100`, events.Allow, events.Block)
		u.decides("dns.query", `"qname":"c.example.test","qtype":"A"`, events.Block)
		u.decides("dns.query", `"qname":"a.example.test","qtype":"A"`, events.Allow)

		u.now = u.now.Add(2 * time.Hour)
		u.decides("signal", `"name":"sliding"`, events.Allow, events.Allow, events.Block)
		u.decides("signal", `"name":"fixed"`, events.Allow, events.Allow, events.Block)
		u.decides("signal", `"name":"locked"`, events.Block) // the lock outlasts the window
		u.now = u.now.Add(23 * time.Hour)
		u.decides("signal", `"name":"locked"`, events.Allow)
		u.decides("signal", `"name":"burst"`, events.Allow, events.Block)
		u.now = u.now.AddDate(0, 1, 0)
		u.decides("signal", `"name":"calendar"`, events.Allow, events.Allow, events.Block)
		u.decides("signal", `"name":"lifetime"`, events.Block)
	})
}

func TestUpgradeKeepsHolds(t *testing.T) {
	eachFormat(t, func(s *site, _ uint32) {
		u := s.upgrade()
		u.counts("tokens", 4500, 4000, 100000)
		u.counts("cost", 0.7, 0.7, 10)
		u.counts("concurrent", 0, 1, 1)

		const usage = `"provider":"acme","name":"small","input_tokens":1000,"output_tokens":100,"cost_usd":0.1,"call":`
		u.decides("model.usage", usage+`"settled"`, events.Allow) // a repeat changes nothing
		u.counts("cost", 0.7, 0.7, 10)
		u.decides("model.usage", usage+`"held"`, events.Allow)
		u.counts("tokens", 5600, 0, 100000)
		u.counts("cost", 0.8, 0, 10)
		s.lists("ledger calls", "call status", "settled settled", "expired expired", "held settled")
	})
}

func TestUpgradeKeepsAsks(t *testing.T) {
	eachFormat(t, func(s *site, _ uint32) {
		const tool = `"server":"files","method":"tools/call","tool":`
		u := s.upgrade()
		pending := u.engine.Asks()
		if len(pending) != 1 {
			s.t.Fatalf("got the pending asks %+v, want one", pending)
		}
		_, err := u.engine.Approve(pending[0].ID, "operator", 0)
		s.must(err)
		u.decides("mcp.request", tool+`"pending"`, events.Allow, events.Ask)
		u.decides("mcp.request", tool+`"approved"`, events.Allow, events.Ask)
		u.decides("mcp.request", tool+`"denied"`, events.Ask)
		u.decides("mcp.request", tool+`"waived"`, events.Allow, events.Allow)
		u.now = u.now.Add(2 * time.Hour)
		u.decides("mcp.request", tool+`"waived"`, events.Ask)
	})
}

// The real serve runs on the time of day, so this looks only at what does not age.
func TestUpgradeServes(t *testing.T) {
	eachFormat(t, func(s *site, format uint32) {
		d := s.serve()
		s.lists("counters --rule granted", "current max", "2 3")
		s.lists("counters --rule cost", "current", "1.4")
		s.lists("hosts list", "corp name by", "acme host-1 operator")

		s.write("host.token", hostTokens[format])
		s.weir(`{"type":"signal","signal":{"name":"noted"}}`, "decide", "--token-file", "host.token")
		s.lists("ledger query --corp acme", "rule", "noted")

		s.weir(`{"type":"model.usage","vm":"vm-3","model":{"call":"new","provider":"acme","name":"small","input_tokens":3000}}`, "decide")
		s.lists("ledger calls --vm vm-3", "cost_usd", "0.3") // at the imported price
		d.stop()
		s.lists("ledger verify", "detections pruned problems", "7 2 []")
	})
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	current := currentFormat(t)
	s := siteOfFormat(t, current)
	db, head := s.read("data/ledger.db"), s.read("data/ledger.head")
	binary.BigEndian.PutUint32(db[userVersion:], current+1)
	s.write("data/ledger.db", string(db))

	serve := "serve --bus 0 --api 0 " + strings.Join(noAdapters, " ")
	for _, command := range []string{serve, "ledger query", "ledger verify", "ledger prune --before 1s", "ledger backup copy"} {
		_, stderr, status := s.try("", strings.Fields(command)...)
		s.contains(stderr, fmt.Sprintf("has format %d, and this release reads up to format %d (upgrade Weir)", current+1, current))
		if status != 1 {
			t.Errorf("weir %s: exit %d, want 1", command, status)
		}
		if !bytes.Equal(s.read("data/ledger.db"), db) || !bytes.Equal(s.read("data/ledger.head"), head) {
			t.Fatalf("weir %s changed the ledger", command)
		}
	}
}
