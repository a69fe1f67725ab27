package e2e

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events"
)

const fleetRules = `version: 1
rules:
  - {id: lookups, event: dns.query, match: 'dns.domain == "limited.test"', limit: {count: 2, window: 1h}, action: block}
  - {id: sensitive, event: dns.query, match: 'dns.domain == "sensitive.test"', action: ask}
  - {id: corp-usd, event: model.request, per: [], limit: {cost: $0.016, window: 1d}, action: block}
`

// fleet is an engine and hosts, each a process of its own.
type fleet struct {
	*site
	engine             *daemon
	resolver, provider string
}

func newFleet(t *testing.T, rules string) *fleet {
	f := &fleet{site: newSite(t, rules)}
	f.engine = f.serve()
	f.resolver, _ = mockResolver(t)
	answering := make(chan struct{})
	close(answering)
	f.provider = mockProvider(t, answering)
	return f
}

// host starts a host that knows nothing of the engine but its URL and a token.
func (f *fleet) host(name, guests string, args ...string) (d *daemon, token string) {
	token = strings.TrimSpace(f.weir("", "hosts", "add", name, "--corp", "acme"))
	f.write(name+".yaml", guests)
	remote := *f.site
	remote.env = append(slices.Clone(f.env), "WEIR_DATA=nowhere", "WEIR_TOKEN="+token)
	return remote.start(slices.Concat([]string{"host", "--nats", f.engine.addrs["nats"], "--guests", name + ".yaml"}, noAdapters,
		[]string{"--dns", "0", "--dns-upstream", f.resolver, "--model", "0", "--model-upstream", "openai=" + f.provider}, args)...), token
}

// lookup asks from one of the loopback addresses, as a VM would from its own.
func (d *daemon) lookup(source, name string) string {
	d.t.Helper()
	client := dns.Client{Timeout: patience, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(source)}}}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), d.addrs["dns"])
	d.must(err)
	return dns.RcodeToString[reply.Rcode]
}

func (d *daemon) lookups(source, name string, n int) string {
	var codes []string
	for range n {
		codes = append(codes, d.lookup(source, name))
	}
	return strings.Join(codes, " ")
}

// until repeats a request until its answer is as wanted. Each try is a round
// trip to another process, which paces it.
func (s *site) until(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(patience); !done(); {
		if time.Now().After(deadline) {
			s.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func TestAnEngineAndTwoHosts(t *testing.T) {
	f := newFleet(t, fleetRules)
	one, _ := f.host("one", "guests: [{vm: a, source: 127.0.0.1}, {vm: b, source: 127.0.0.2}]")
	two, _ := f.host("two", "guests: [{vm: c, source: 127.0.0.1}]")
	lenient, _ := f.host("lenient", "guests: [{vm: d, source: 127.0.0.1}]", "--fail-open")

	// VMs are isolated, and a source that the file does not name is refused.
	f.contains(one.lookups("127.0.0.1", "limited.test", 3), "NOERROR NOERROR REFUSED")
	f.contains(one.lookups("127.0.0.2", "limited.test", 2)+" "+two.lookups("127.0.0.1", "limited.test", 2), "NOERROR NOERROR NOERROR NOERROR")
	f.contains(two.lookup("127.0.0.2", "example.org"), "REFUSED")
	f.write("two.yaml", "guests: [{vm: c, source: 127.0.0.0/8}]")
	two.await("guests reloaded")
	f.contains(two.lookup("127.0.0.2", "example.org"), "NOERROR")
	f.contains(f.weir("", "ledger", "query", "--json"), `"corp":"acme"`, `"vm":"a"`, `"origin":"one"`)

	// The corp's budget is shared. A host's own events are in order, so the lookup
	// after a call shows that its usage is counted.
	for _, host := range []*daemon{one, two} {
		f.contains(host.chatToTheEnd()+host.lookup("127.0.0.1", "example.org"), "200 OK", "NOERROR")
	}
	f.contains(one.chatToTheEnd(), "429", "corp-usd: $0.01005 of $0.016 used in 1d by corp acme")

	f.engine.kill()
	one.await("lost the bus")
	f.contains(one.chatToTheEnd(), "503")
	if code := one.lookup("127.0.0.1", "example.org"); code == "NOERROR" {
		t.Error("a host resolved a name while the engine was down")
	}
	f.contains(lenient.lookup("127.0.0.1", "example.org"), "NOERROR")

	f.engine = f.serve("--bus", strings.TrimPrefix(f.engine.addrs["nats"], "nats://"))
	for _, host := range []*daemon{one, two} {
		f.until("the host to recover", func() bool { return host.lookup("127.0.0.1", "example.org") == "NOERROR" })
	}
	f.contains(two.chatToTheEnd(), "429")

	f.contains(f.weir("", "hosts", "list", "--json"), `"name":"one"`, `"connections":1`)
	f.weir("", "hosts", "revoke", "one")
	f.until("the revoked host to be cut off", func() bool { return one.lookup("127.0.0.1", "example.org") != "NOERROR" })
	f.contains(two.lookup("127.0.0.1", "example.org"), "NOERROR")
	f.contains(f.weir("", "ledger", "actions"), "hosts.add", "hosts.revoke")
}

func TestAHostHasOnlyItsOwnSubjects(t *testing.T) {
	f := newFleet(t, fleetRules)
	_, token := f.host("one", "guests: []")
	f.host("two", "guests: []")
	denials := make(chan error, 16)
	conn, err := nats.Connect(f.engine.addrs["nats"], nats.Token(token), nats.CustomInboxPrefix("_INBOX.acme.one"),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { denials <- err }))
	f.must(err)
	defer conn.Close()
	denied := func(subject string) {
		t.Helper()
		select {
		case err := <-denials:
			if !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), subject) {
				t.Errorf("%s: %v", subject, err)
			}
		case <-time.After(patience):
			t.Fatalf("%s was allowed", subject)
		}
	}
	const event = `{"type":"dns.query","dns":{"qname":"limited.test"}}`
	for _, subject := range []string{"weir.v1.decide.acme.two", "weir.v1.decide.other.one", "weir.v1.wait.acme.two", "weir.v1.admin.asks.approve", "weir.v1.asks.acme", "_INBOX.acme.two.x"} {
		f.must(conn.Publish(subject, []byte(event)))
		denied(subject)
	}
	for _, subject := range []string{"_INBOX.acme.two.>", "_INBOX.>", "weir.v1.decide.>", "weir.v1.detections.acme.*", ">"} {
		_, err := conn.SubscribeSync(subject)
		f.must(err)
		denied(subject)
	}

	// Nor can it have the engine write into another's inbox: that request is not decided.
	f.must(conn.PublishRequest("weir.v1.decide.acme.one", "_INBOX.acme.two.x", []byte(event)))
	reply, err := conn.Request("weir.v1.decide.acme.one", []byte(event), patience)
	f.must(err)
	f.contains(string(reply.Data), `"verdict":"allow"`, `"remaining":1`)

	f.write("token", token+"\r\n")
	f.contains(f.weir(event, "decide", "--token-file", "token"), `"remaining":0`)
	if _, stderr, status := f.try("", "asks", "approve", "X", "--token-file", "token"); status != 1 || !strings.Contains(stderr, "denied") {
		t.Errorf("approving with a host's token gave exit %d: %s", status, stderr)
	}
	f.contains(f.engine.api(token, "GET", "/v1/asks", ""), "401")
	if log := f.engine.log(); strings.Contains(log, token[len(token)-20:]) {
		t.Errorf("the token is in the log: %s", log)
	}
}

// pendingAsk waits for the engine to open an ask, and returns it as listed.
func (f *fleet) pendingAsk() events.AskRecord {
	f.t.Helper()
	f.engine.await("weir asks approve")
	return decodeLines[events.AskRecord](f.site, f.weir("", "asks", "list", "--json"))[0]
}

func TestAnApprovalAdmitsADNSRetryOnce(t *testing.T) {
	f := newFleet(t, fleetRules)
	host, _ := f.host("one", "guests: [{vm: a, source: 127.0.0.1}]")
	f.contains(host.lookups("127.0.0.1", "sensitive.test", 2), "REFUSED REFUSED")
	ask := f.pendingAsk()
	f.contains(f.weir("", "asks", "list"), ask.ID, "dns sensitive.test")
	f.contains(f.weir("", "asks", "approve", ask.ID, "--as", "ops"), "approved "+ask.ID)
	f.contains(f.engine.api(f.token(), "POST", "/v1/asks/"+ask.ID+"/approve", ""), "409", "approved by ops")
	f.contains(f.engine.api(f.token(), "POST", "/v1/asks/nonsense/deny", ""), "404")
	f.contains(host.lookups("127.0.0.1", "sensitive.test", 2), "NOERROR REFUSED")

	f.contains(f.engine.api(f.token(), "POST", "/v1/asks/"+f.pendingAsk().ID+"/approve", `{"for":"10m"}`), "200 OK", "waived_until")
	f.contains(host.lookups("127.0.0.1", "x.sensitive.test", 2), "NOERROR NOERROR")
	f.contains(f.weir("", "ledger", "asks", "--json", "--status", "approved", "--profile", "default"), `"count":2`, `"by":"ops"`, `"by":"api"`)
}

func TestAnAskHoldsACallUntilItIsAnswered(t *testing.T) {
	f := newFleet(t, "rules: [{id: every-call, event: model.request, action: ask}]")
	host, _ := f.host("one", "guests: [{vm: a, source: 127.0.0.1}]")
	results := make(chan string, 2)
	call := func() {
		resp, err := host.chat()
		if err != nil {
			results <- err.Error()
			return
		}
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		results <- resp.Status + string(body)
	}

	// Two identical calls are one ask. Its approval releases one, and the other asks again.
	go call()
	go call()
	first := f.pendingAsk()
	f.until("both calls to wait", func() bool { return strings.Contains(f.engine.api(f.token(), "GET", "/v1/asks", ""), `"count":2`) })
	f.weir("", "asks", "approve", first.ID)
	f.contains(<-results, "200 OK")
	second := f.pendingAsk()

	// An ask outlives a restart of the engine, and so does its waiting call.
	f.engine.kill()
	f.engine = f.serve("--bus", strings.TrimPrefix(f.engine.addrs["nats"], "nats://"))
	f.weir("", "asks", "deny", second.ID)
	f.contains(<-results, "403", "every-call", "denied by an operator")

	// A client that hangs up ends its ask.
	conn, err := net.Dial("tcp", host.addrs["model"])
	f.must(err)
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://weir/openai/v1/chat/completions", strings.NewReader(chatRequest))
	f.must(errors.Join(err, req.Write(conn)))
	f.pendingAsk()
	conn.Close()
	f.until("the ask to end", func() bool { return strings.Contains(f.weir("", "ledger", "asks"), events.ByDeparture) })
	if calls := strings.Count(f.weir("", "ledger", "calls", "--json"), "\n"); calls != 1 {
		t.Errorf("%d calls were admitted, want 1", calls)
	}
}

func TestThePythonClientInTheDocs(t *testing.T) {
	python, err := exec.Command("python3", "-c", "import sys; print(sys.executable, end='')").Output()
	if err != nil {
		t.Skip("python3 is not installed")
	}
	f := newFleet(t, "rules: [{id: broker, event: plugin.call, action: ask}]")
	f.write("client.py", docBlock(t, "hosts.md", "python"))
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(f.engine.addrs["nats"], "nats://"))
	client := f.command(string(python), "client.py", host, port)
	client.Env = []string{"WEIR_TOKEN=" + strings.TrimSpace(f.weir("", "hosts", "add", "one"))}
	var out strings.Builder
	client.Stdout, client.Stderr = &out, &out
	f.must(client.Start())
	f.weir("", "asks", "approve", f.pendingAsk().ID)
	f.must(client.Wait())
	f.contains(out.String(), "go ahead")
}

// docBlock is the first block of code in that language on a page of the docs.
func docBlock(t *testing.T, page, language string) string {
	text, err := os.ReadFile("../../../../docs/guides/" + page)
	_, rest, found := strings.Cut(string(text), "```"+language+"\n")
	if err != nil || !found {
		t.Fatalf("%s has no %s block: %v", page, language, err)
	}
	block, _, _ := strings.Cut(rest, "```")
	return block
}
