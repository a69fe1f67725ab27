package released

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir/weir/events"
)

const clusterRules = `rules:
  - {id: one-dollar, event: model.request, limit: {cost: 1, window: 1d}, action: block}
  - {id: once, event: plugin.call, limit: {count: 1, window: 1d}, lock: 1d, action: block}
  - {id: confirm, event: [mcp.request, http.request], action: ask}
`

// fleet is the engines of one partition, of either build.
type fleet struct {
	*testing.T
	bus, rules string
	// operator is the build whose commands are used: the oldest, as hosts are upgraded last.
	operator build
}

// member is one engine.
type member struct {
	*testing.T
	cmd       *exec.Cmd
	data, log string
}

func (f fleet) join(b build, data string) member {
	m := member{T: f.T, data: data, log: filepath.Join(f.TempDir(), "log")}
	m.cmd = exec.Command(b.weir, "serve", "--cluster", "--replicas", "1", "--partition", "0", "--nats", f.bus, "--journal-mb", "1", "--rules", f.rules,
		"--data", data, "--log-format", "json", "--api", "127.0.0.1:0", "--dns", "off", "--http", "off", "--model", "off")
	log, err := os.Create(m.log)
	must(f.T, err)
	defer log.Close()
	m.cmd.Env, m.cmd.Stderr = []string{"WEIR_TOKEN=" + token}, log
	must(f.T, m.cmd.Start())
	f.Cleanup(func() { m.stop(syscall.SIGKILL) })
	return m.await(`"standing by"`)
}

func (m member) stop(signal syscall.Signal) {
	_ = m.cmd.Process.Signal(signal) // it may have been stopped already
	_ = m.cmd.Wait()
}

func (m member) await(text string) member {
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		log, err := os.ReadFile(m.log)
		must(m.T, err)
		if strings.Contains(string(log), text) {
			return m
		}
		if time.Now().After(deadline) {
			m.Fatalf("no %s in the log:\n%s", text, log)
		}
	}
}

func (f fleet) weir(stdin string, args ...string) string {
	cmd := exec.CommandContext(f.Context(), f.operator.weir, append(args, "--nats", f.bus, "--data", f.TempDir())...)
	cmd.Env, cmd.Stdin = []string{"WEIR_TOKEN=" + token}, strings.NewReader(stdin)
	out, _ := cmd.CombinedOutput() // a refusal is a failure, and callers check the text
	return string(out)
}

func (f fleet) expect(verdict events.Verdict, vm, fields string) (d events.Decision) {
	f.Helper()
	out := f.weir(fmt.Sprintf(`{"vm":%q,%s}`, vm, fields), "decide")
	if err := json.Unmarshal([]byte(out), &d); err != nil || d.Verdict != verdict {
		f.Fatalf("%s of %s: want %s, got %s", fields, vm, verdict, out)
	}
	return d
}

const (
	pluginCall = `"type":"plugin.call","plugin":{"name":"p"}`
	toolCall   = `"type":"mcp.request","mcp":{"tool":"t"}`
)

func modelEvent(kind, call string, cost float64) string {
	return fmt.Sprintf(`"type":"model.%s","model":{"call":%q,"cost_usd":%g}`, kind, call, cost)
}

// leave gives a VM spend, an open hold, a lock and an open ask. It returns a check that
// a later engine has them all, and can settle the one and approve the other.
func (f fleet) leave(vm string) (check func()) {
	f.expect(events.Allow, vm, modelEvent("request", "spent", 0.5))
	f.expect(events.Allow, vm, modelEvent("usage", "spent", 0.3))
	f.expect(events.Allow, vm, modelEvent("request", "held", 0.6))
	f.expect(events.Allow, vm, pluginCall)
	f.expect(events.Block, vm, pluginCall)
	ask := f.expect(events.Ask, vm, toolCall).Ask
	return func() {
		f.expect(events.Block, vm, pluginCall)
		f.expect(events.Block, vm, modelEvent("request", "over the hold", 0.2))
		f.expect(events.Allow, vm, modelEvent("usage", "held", 0.1))
		f.expect(events.Block, vm, modelEvent("request", "over the spend", 0.61))
		f.expect(events.Allow, vm, modelEvent("request", "the rest", 0.6))
		f.Log(f.weir("", "asks", "approve", ask, "--partition", "0"))
		f.expect(events.Allow, vm, toolCall)
	}
}

// leaveAnswers leaves a waiver, an unused approval and the estimate of a VM that has
// ended. It returns a check that a later engine honours the two and corrects the third.
func (f fleet) leaveAnswers(vm string) (check func()) {
	const fetch = `"type":"http.request","http":{"method":"GET","host":"a.test","path":"/a"}`
	f.expect(events.Allow, vm, modelEvent("request", "estimated", 0.9))
	f.expect(events.Allow, vm, `"type":"vm.end"`)
	f.weir("", "asks", "approve", f.expect(events.Ask, vm, toolCall).Ask, "--partition", "0", "--for", "1h")
	f.weir("", "asks", "approve", f.expect(events.Ask, "fetcher", fetch).Ask, "--partition", "0")
	return func() {
		f.expect(events.Allow, vm, `"type":"mcp.request","mcp":{"tool":"another"}`)
		f.expect(events.Allow, "fetcher", fetch)
		f.expect(events.Ask, "fetcher", fetch)
		f.expect(events.Block, vm, modelEvent("request", "over the estimate", 0.2))
		f.expect(events.Allow, vm, modelEvent("usage", "estimated", 0.1))
		f.expect(events.Allow, vm, modelEvent("request", "the rest", 0.9))
	}
}

// fill writes until the journal has been cut back past all that it has now.
func (f fleet) fill() {
	conn, err := nats.Connect(f.bus, nats.Token(token))
	must(f.T, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	must(f.T, err)
	extent := func() jetstream.StreamState {
		stream, err := js.Stream(f.Context(), "weir-journal-0")
		must(f.T, err)
		return stream.CachedInfo().State
	}
	for last, deadline := extent().LastSeq, time.Now().Add(patience); extent().FirstSeq <= last; time.Sleep(100 * time.Millisecond) {
		var batch strings.Builder
		for range 100 {
			var noise strings.Builder
			for range 30 {
				noise.WriteString(rand.Text())
			}
			fmt.Fprintf(&batch, `{"type":"model.usage","vm":"filler","user":%q,"model":{"cost_usd":0}}`+"\n", &noise)
		}
		if out := f.weir(batch.String(), "decide"); time.Now().After(deadline) {
			f.Fatalf("the journal was not cut back:\n%s", out)
		}
	}
}

// upgradeCluster hands one journal from the old build to the new, back, and on again.
func upgradeCluster(t *testing.T, old, current build) {
	f := fleet{T: t, bus: startJetStream(t), rules: filepath.Join(t.TempDir(), "rules.yaml"), operator: old}
	must(t, os.WriteFile(f.rules, []byte(clusterRules), 0o600))

	first := f.join(old, t.TempDir()).await(`"ready"`)
	inSnapshot := f.leave("in-an-old-snapshot")
	f.fill()
	inJournal := f.leave("in-the-old-journal")
	second := f.join(current, t.TempDir()).await("starting from a snapshot").await("the counters are in memory")
	followed := f.leave("followed-by-the-new")
	first.stop(syscall.SIGKILL)
	second.await(`"ready"`)
	inSnapshot()
	inJournal()
	followed()

	// Halfway through an upgrade, the new engine may fail over to an old one.
	first = f.join(old, first.data)
	followed = f.leave("followed-by-the-old")
	second.stop(syscall.SIGKILL)
	first.await(`"ready"`)
	followed()

	own, answers := f.leave("in-the-old-folder"), f.leaveAnswers("answered-by-the-old")
	first.stop(syscall.SIGTERM)
	f.join(current, first.data).await(`"ready"`)
	own()
	answers()
	for _, data := range []string{first.data, second.data} {
		run(t, ".", current.weir, "ledger", "verify", "--data", data)
	}
}
