package dns

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/enginetest"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const testRules = `
version: 1
rules:
  - {id: no-evil, event: dns.query, match: 'dns.domain == "evil.test"', action: block}
  - {id: ask-odd, event: dns.query, match: 'dns.domain == "odd.test"', action: ask}
  - {id: ration, event: dns.query, match: 'dns.domain == "rationed.test"', limit: {count: 2, window: 1h}, action: block}
`

// patience bounds a wait that is expected to end at once.
const patience = 2 * time.Minute

// The source addresses that tests send from.
const guestOne, guestTwo, stranger = "127.0.0.1", "127.0.0.2", "127.0.0.3"

type guests map[string]adapters.Identity

func (g guests) Identify(source netip.Addr, _ string) (adapters.Identity, bool) {
	id, known := g[source.String()]
	return id, known
}

type setup struct {
	// respond is the upstream. Nil answers every query with one address.
	respond     dns.HandlerFunc
	timeout     time.Duration
	failOpen    bool
	addr, rules string
	search      []string
}

// fixture is an adapter with a real bus, engine and ledger, and a mock upstream.
type fixture struct {
	*Server
	engine     *enginetest.Engine
	forwarded  chan *dns.Msg
	detections chan events.Detection
}

func start(t *testing.T, s setup) *fixture {
	t.Helper()
	f := &fixture{forwarded: make(chan *dns.Msg, 1024), detections: make(chan events.Detection, 1024)}
	if s.timeout == 0 {
		s.timeout = patience
	}
	f.engine = enginetest.Start(t, enginetest.Config{Rules: enginetest.Rules(cmp.Or(s.rules, testRules)), OnCommit: func(entry ledger.Entry) {
		for _, d := range entry.Detections {
			f.detections <- d
		}
	}})
	var err error
	f.Server, err = Listen(Config{
		Addr: cmp.Or(s.addr, "127.0.0.1:0"), Search: s.search, Upstream: f.startUpstream(t, s.respond), Timeout: s.timeout,
		Gate: adapters.Gate{Engine: f.engine.Client, FailOpen: s.failOpen, Guests: guests{
			guestOne: {Profile: "code", VM: "one"}, guestTwo: {Profile: "code", VM: "two"},
		}},
	})
	must(t, err)
	t.Cleanup(func() { _ = f.Shutdown(t.Context()) })
	return f
}

func (f *fixture) startUpstream(t *testing.T, respond dns.HandlerFunc) string {
	t.Helper()
	udp, tcp, err := bind("127.0.0.1:0")
	must(t, err)
	for _, server := range []*dns.Server{{PacketConn: udp}, {Listener: tcp}} {
		started := make(chan struct{})
		server.NotifyStartedFunc = func() { close(started) }
		server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, msg *dns.Msg) {
			f.forwarded <- msg.Copy()
			if respond == nil {
				_ = w.WriteMsg(address(msg))
			} else {
				respond(w, msg)
			}
		})
		go func() { _ = server.ActivateAndServe() }()
		next(t, started)
		t.Cleanup(func() { must(t, server.Shutdown()) })
	}
	return tcp.Addr().String()
}

func (f *fixture) dial(t *testing.T, network, source string) *dns.Conn {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(source)}}
	if network == "tcp" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(source)}
	}
	conn, err := dialer.DialContext(t.Context(), network, f.Addr())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	return &dns.Conn{Conn: conn, UDPSize: dns.MaxMsgSize}
}

func (f *fixture) ask(t *testing.T, network string, msg *dns.Msg) *dns.Msg {
	t.Helper()
	conn := f.dial(t, network, guestOne)
	must(t, conn.WriteMsg(msg))
	return read(t, conn)
}

// wantNothingForwarded checks that a last query is the first that the upstream gets.
func (f *fixture) wantNothingForwarded(t *testing.T) {
	t.Helper()
	wantAddress(t, f.ask(t, "udp", question("last.test.")))
	if first := next(t, f.forwarded); first.Question[0].Name != "last.test." {
		t.Errorf("the upstream got\n%v", first)
	}
}

func question(name string) *dns.Msg { return new(dns.Msg).SetQuestion(name, dns.TypeA) }

func withEDNS(name string) *dns.Msg { return question(name).SetEdns0(ednsSize, false) }

func address(msg *dns.Msg) *dns.Msg {
	response := new(dns.Msg).SetReply(msg)
	response.Answer = []dns.RR{&dns.A{
		Hdr: dns.RR_Header{Name: msg.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 60},
		A:   net.IPv4(192, 0, 2, 1),
	}}
	return response
}

func wantAddress(t *testing.T, reply *dns.Msg) {
	t.Helper()
	if reply.Rcode != dns.RcodeSuccess || reply.Truncated || len(reply.Answer) != 1 || reply.Answer[0].(*dns.A).A.String() != "192.0.2.1" {
		t.Errorf("want one address, got\n%v", reply)
	}
}

func wantFailure(t *testing.T, reply *dns.Msg, rcode int, code uint16, text string) {
	t.Helper()
	want := &dns.EDNS0_EDE{InfoCode: code, ExtraText: text}
	if opt := reply.IsEdns0(); reply.Rcode != rcode || len(reply.Answer) > 0 || opt == nil || len(opt.Option) != 1 || opt.Option[0].String() != want.String() {
		t.Errorf("want %s with %v, got\n%v", dns.RcodeToString[rcode], want, reply)
	}
}

func read(t *testing.T, conn *dns.Conn) *dns.Msg {
	t.Helper()
	reply, err := conn.ReadMsg()
	must(t, err)
	return reply
}

func pack(t testing.TB, msg *dns.Msg) []byte {
	t.Helper()
	packet, err := msg.Pack()
	must(t, err)
	return packet
}

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func next[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing arrived")
	}
	return value
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
