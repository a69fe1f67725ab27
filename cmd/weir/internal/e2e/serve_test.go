package e2e

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/miekg/dns"
	"github.com/rs/zerolog"

	"github.com/weir/weir/engine/busserver"
)

const (
	siteRules = `version: 1
rules:
  - {id: usd, event: model.request, limit: {cost: $5, window: 1d}, action: block}
  - {id: burst, event: http.request, per: [vm, http.host], limit: {count: 2, window: 1h}, lock: 1h, action: block}
`
	httpEvent = `{"type":"http.request","vm":"vm-1","http":{"host":"a.test"}}` + "\n"
)

func modelEvent(kind, call string, cost float64) string {
	return fmt.Sprintf(`{"type":"model.%s","vm":"vm-1","model":{"call":%q,"max_output_tokens":1,"cost_usd":%g}}`+"\n", kind, call, cost)
}

// mockResolver answers every A query with 192.0.2.7, and counts the queries.
func mockResolver(t *testing.T) (addr string, queries *atomic.Int64) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	queries, started := new(atomic.Int64), make(chan struct{})
	server := &dns.Server{PacketConn: conn, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		queries.Add(1)
		reply := new(dns.Msg).SetReply(query)
		reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(192, 0, 2, 7)}}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
	return conn.LocalAddr().String(), queries
}

func TestDefaultRulesStopATunnelAndTheLedgerSaysWhy(t *testing.T) {
	if _, err := exec.LookPath("dig"); err != nil {
		t.Skip("dig is not installed")
	}
	s := newSite(t, "")
	upstream, forwarded := mockResolver(t)
	d := s.serve("--dns", "0", "--dns-upstream", upstream, "--vm", "vm-1")
	host, port, _ := net.SplitHostPort(d.addrs["dns"])
	dig := func(names ...string) string {
		out, err := s.command("dig", append([]string{"-r", "+time=60", "+tries=1", "@" + host, "-p", port}, names...)...).Output()
		s.must(err)
		return string(out)
	}
	s.contains(dig("www.example.com"), "status: NOERROR", "192.0.2.7")

	var burst []string
	for i := range 30 {
		burst = append(burst, fmt.Sprintf("%.25x.evil.test", sha256.Sum256([]byte{byte(i)})))
	}
	out := dig(burst...)
	if refused := strings.Count(out, "status: REFUSED"); refused != 10 || forwarded.Load() != 21 {
		t.Errorf("%d refused and %d forwarded, want 10 and 21", refused, forwarded.Load())
	}
	s.contains(out, "EDE:", "dns-tunnel")
	s.contains(dig("+tcp", "example.org"), "status: NOERROR")
	s.contains(s.weir("", "ledger", "query", "--vm", "vm-1"), "dns-tunnel: 1000 of 1024 used in 10m by vm-1 under evil.test")

	d.stop()
	s.contains(s.weir("", "ledger", "query", "--json"), `"count":1,`, `"count":9,`)
	s.weir("", "ledger", "verify")
}

func TestKillKeepsSpendHoldsAndLocks(t *testing.T) {
	s := newSite(t, siteRules)
	d := s.serve()
	_, stderr, status := s.try("", append([]string{"serve", "--bus", "0", "--api", "0"}, noAdapters...)...)
	if status != 1 || !strings.Contains(stderr, s.path("data")) {
		t.Errorf("a second serve gave exit %d: %s", status, stderr)
	}
	s.weir(modelEvent("request", "a", 4)+modelEvent("usage", "a", 3)+modelEvent("request", "b", 1.5)+strings.Repeat(httpEvent, 3), "decide")
	d.kill()

	s.weir("", "ledger", "verify")
	s.serve()
	s.contains(s.weir("", "counters", "--json"), `"current":4.5,"spent":3,"held":1.5,"max":5`, `"locked_until"`)
	s.contains(s.weir(modelEvent("request", "c", 0.51)+httpEvent, "decide"), "usd: $4.5 of $5 used", "burst: vm-1 under a.test is locked")
	s.contains(s.weir("", "ledger", "calls", "--json"), `"status":"settled"`, `"status":"held"`)
}

func TestReload(t *testing.T) {
	s := newSite(t, strings.Replace(siteRules, "lock: 1h, ", "", 1))
	d := s.serve()
	s.weir(strings.Repeat(httpEvent, 2), "decide")

	s.write("rules.yaml", strings.Replace(siteRules, "count: 2, window", "count: 3, widow", 1))
	s.contains(d.await("not reloaded"), "rules.yaml:4:", "widow")
	s.contains(d.api("", "GET", "/healthz", ""), "200 OK", `"degraded"`, "rules.yaml:4:")
	s.contains(s.weir(httpEvent, "decide"), "2 of 2 used")

	s.write("rules.yaml", strings.Replace(siteRules, "count: 2", "count: 3", 1))
	d.await("rules reloaded")
	s.contains(d.api("", "GET", "/healthz", ""), `"status":"ok"`)
	s.contains(s.weir(strings.Repeat(httpEvent, 2), "decide"), `"allow"`, "3 of 3 used")

	s.must(d.cmd.Process.Signal(syscall.SIGHUP))
	d.await("rules reloaded")
	s.contains(s.weir(httpEvent, "decide"), "is locked")
}

func TestAPI(t *testing.T) {
	s := newSite(t, siteRules)
	d := s.serve()
	for _, route := range []string{"POST /v1/decide", "GET /v1/counters", "GET /metrics"} {
		method, path, _ := strings.Cut(route, " ")
		s.contains(d.api("", method, path, httpEvent)+d.api("wrong", method, path, httpEvent)[:3], "401 Unauthorized", "}\n401")
	}
	if info, err := os.Stat(s.path("data/token")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token file: %v, %v", info, err)
	}
	token := s.token()
	s.contains(d.api(token, "POST", "/v1/decide", httpEvent), "200 OK", `"verdict":"allow"`)
	s.contains(d.api(token, "POST", "/v1/decide", "["+httpEvent+",{},"+httpEvent+"]"), `"allow"`, `{"verdict":"block","error":"the event has no type"}`, "2 of 2")
	s.contains(d.api(token, "POST", "/v1/decide", strings.Repeat(" ", 8<<20+1)), "413", `"verdict":"block"`)
	s.contains(d.api(token, "GET", "/v1/counters?vm=vm-1", ""), `"key":{"http.host":"a.test","vm":"vm-1"}`, `"total":1`)
	s.contains(d.api(token, "GET", "/v1/counters?vm=vm-2", ""), `{"counters":[],"total":0}`)
	s.contains(d.api(token, "GET", "/v1/counters?limit=x", ""), "400")
	s.contains(d.api(token, "GET", "/metrics", ""),
		`weir_decisions_total{type="http.request",verdict="block"} 1`, `weir_keys{rule="burst"} 1`, "weir_invalid_events_total 1")
	if strings.Contains(d.log(), token) {
		t.Error("the token is in the log")
	}

	s.env = append(s.env, "WEIR_TOKEN=wrong")
	if _, stderr, status := s.try(httpEvent, "decide"); status != 1 || !strings.Contains(stderr, "WEIR_TOKEN") {
		t.Errorf("a wrong token gave exit %d: %s", status, stderr)
	}
}

func TestCountersListsMoreThanAMessageHolds(t *testing.T) {
	s := newSite(t, siteRules)
	d := s.serve()
	for batch := range 5 {
		var list []string
		for i := range 1000 {
			list = append(list, strings.Replace(httpEvent, "a.test", fmt.Sprintf("h%d-%d.test", batch, i), 1))
		}
		d.api(s.token(), "POST", "/v1/decide", "["+strings.Join(list, ",")+"]")
	}
	if rows := strings.Count(s.weir("", "counters", "--json", "--limit", "0"), "\n"); rows != 5000 {
		t.Errorf("listed %d counters", rows)
	}
	stdout, stderr, _ := s.try("", "counters", "--limit", "2")
	s.contains(stdout+stderr, "http.host=h0-0.test vm=vm-1", "the fullest 2 of 5000")
}

func TestServeOnAnExistingBus(t *testing.T) {
	s := newSite(t, siteRules)
	existing, err := busserver.Embed(busserver.EmbedConfig{Addr: "127.0.0.1:0", Token: "theirs", Log: zerolog.Nop()})
	s.must(err)
	defer existing.Shutdown()
	s.env = append(s.env, "WEIR_TOKEN=theirs")
	d := s.serve("--nats", "nats://"+existing.Addr())
	defer d.stop()

	s.contains(s.weir(strings.Repeat(httpEvent, 2), "decide", "--nats", existing.Addr(), "--data", "elsewhere"), `"allow"`)
	otherCorp := strings.Replace(httpEvent, `"vm"`, `"corp":"acme","vm"`, 1)
	if out := s.weir(otherCorp+httpEvent, "decide"); strings.Count(out, `"allow"`) != 1 || !strings.Contains(out, "2 of 2") {
		t.Errorf("got %s", out)
	}
	stdout, stderr, status := s.try(otherCorp, "decide", "--corp", "other")
	s.contains(fmt.Sprint(stdout, stderr, status), `"verdict":"block"`, "stdin:1: the event claims another corp", "1 bad line\n1")
}

func TestFollowPrintsNewDetections(t *testing.T) {
	s := newSite(t, siteRules)
	s.serve()
	follow := s.command("weir", "ledger", "query", "--follow", "--json")
	stdout, err := follow.StdoutPipe()
	s.must(err)
	s.must(follow.Start())
	s.weir(strings.Repeat(httpEvent, 3), "decide")
	line, err := bufio.NewReader(stdout).ReadString('\n')
	s.must(err)
	s.contains(line, `"rule":"burst"`)
	s.must(follow.Process.Signal(os.Interrupt))
	s.must(follow.Wait())
}

func TestExitStatus(t *testing.T) {
	s := newSite(t, siteRules)
	for line, want := range map[string]int{
		"": 0, "version": 0, "completion bash": 0, "schema": 0,
		"check --rules absent": 1, "replay absent": 1, "test": 1, "counters": 1, "ledger query": 1,
		"nonsense": 2, "replay": 2, "check --nonsense": 2, "serve --api nonsense": 2, "serve --corp a.b": 2,
		"ledger nonsense": 2, "ledger query --verdict maybe": 2, "counters --limit -1": 2,
	} {
		if _, stderr, got := s.try("", strings.Fields(line)...); got != want || (stderr == "") != (want == 0) {
			t.Errorf("weir %s: exit %d, want %d: %s", line, got, want, stderr)
		}
	}
}

func TestExplainingLiveChargesNothing(t *testing.T) {
	s := newSite(t, siteRules)
	s.serve()
	s.weir(strings.Repeat(httpEvent, 2)+modelEvent("request", "a", 4), "decide")
	before := s.weir("", "counters", "--json")
	for range 2 {
		s.contains(s.weir(httpEvent, "explain", "--live"), "2 of 2 used, this adds 1, which does not fit", "retry after 1h0m0s")
		s.contains(s.weir(modelEvent("request", "b", 1), "explain", "--live"), "$4 of $5 used, this adds $1;", "verdict: allow")
		s.contains(s.weir(strings.Replace(httpEvent, "vm-1", "vm-2", 1), "explain", "--live"), "0 of 2 used")
	}
	if after := s.weir("", "counters", "--json") + s.weir("", "ledger", "query", "--json"); after != before {
		t.Errorf("before:\n%safter:\n%s", before, after)
	}
	s.contains(s.weir(httpEvent, "decide"), `"first":true`)
}
