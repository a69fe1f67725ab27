package dns

import (
	"bytes"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/weir/weir/events"
)

func TestRefusedQueriesNameTheRuleAndStayHome(t *testing.T) {
	f := start(t, setup{})
	longest := strings.Repeat(strings.Repeat("x", 60)+".", 4) + "evil.test."
	for _, network := range []string{"udp", "tcp"} {
		for name, text := range map[string]string{
			"a.EVIL.test.":    "weir: blocked by rule no-evil",
			`a\.b.evil.test.`: "weir: blocked by rule no-evil",
			`\255.evil.test.`: "weir: blocked by rule no-evil",
			longest:           "weir: blocked by rule no-evil",
			"a.odd.test.":     "weir: approval needed by rule ask-odd",
		} {
			wantFailure(t, f.ask(t, network, withEDNS(name)), dns.RcodeRefused, dns.ExtendedErrorCodeBlocked, text)
			if reply := f.ask(t, network, question(name)); reply.Rcode != dns.RcodeRefused || len(reply.Extra) > 0 {
				t.Errorf("without EDNS, got\n%v", reply)
			}
		}
		conn := f.dial(t, network, stranger)
		must(t, conn.WriteMsg(withEDNS("a.test.")))
		wantFailure(t, read(t, conn), dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "weir: unknown guest")
	}
	f.wantNothingForwarded(t)
	if stats := f.Stats(); stats.Refused != 22 || stats.Answered != 1 || stats.Queries != 23 {
		t.Errorf("got %+v", stats)
	}
}

func TestEventCarriesTheGuestAndItsQuestion(t *testing.T) {
	f := start(t, setup{})
	conn := f.dial(t, "udp", guestTwo)
	must(t, conn.WriteMsg(new(dns.Msg).SetQuestion(`A\.B.Evil.test.`, 65280)))
	want := events.DNS{QName: `a\046b.evil.test`, QType: "TYPE65280", Domain: "evil.test", Subdomain: `a\046b`}
	if e := next(t, f.detections).Event; e.VM != "two" || e.Profile != "code" || e.ClientIP != guestTwo || *e.DNS != want {
		t.Errorf("got %+v with %+v", e, e.DNS)
	}
}

func TestLimitIsCountedForEachGuest(t *testing.T) {
	f := start(t, setup{})
	for _, guest := range []string{guestOne, guestTwo} {
		conn := f.dial(t, "udp", guest)
		for i, want := range []int{dns.RcodeSuccess, dns.RcodeSuccess, dns.RcodeRefused} {
			must(t, conn.WriteMsg(question("rationed.test.")))
			if got := read(t, conn).Rcode; got != want {
				t.Errorf("%s, query %d: got %s", guest, i+1, dns.RcodeToString[got])
			}
		}
	}
}

func TestWithoutAnEngine(t *testing.T) {
	t.Run("refuses and tells nothing", func(t *testing.T) {
		f := start(t, setup{})
		f.engine.LeaveBus()
		wantFailure(t, f.ask(t, "udp", withEDNS("a.test.")), dns.RcodeRefused, dns.ExtendedErrorCodeOther, "weir: the query could not be decided")
		if len(f.forwarded) > 0 {
			t.Error("the query reached the upstream")
		}
	})
	t.Run("fails open when told to", func(t *testing.T) {
		f := start(t, setup{failOpen: true})
		if reply := f.ask(t, "udp", question("evil.test.")); reply.Rcode != dns.RcodeRefused {
			t.Errorf("with the engine up, got\n%v", reply)
		}
		f.engine.LeaveBus()
		wantAddress(t, f.ask(t, "udp", question("evil.test.")))
	})
}

func TestMessagesThatAreNeverForwarded(t *testing.T) {
	f := start(t, setup{})
	changed := func(change func(*dns.Msg)) []byte {
		msg := withEDNS("a.test.")
		change(msg)
		return pack(t, msg)
	}
	whole := pack(t, question("a.test."))
	for name, tt := range map[string]struct {
		packet []byte
		rcode  int
	}{
		"AXFR":          {changed(func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }), dns.RcodeRefused},
		"IXFR":          {changed(func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeIXFR }), dns.RcodeRefused},
		"class CH":      {changed(func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }), dns.RcodeRefused},
		"update":        {changed(func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }), dns.RcodeNotImplemented},
		"notify":        {changed(func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify }), dns.RcodeNotImplemented},
		"no question":   {changed(func(m *dns.Msg) { m.Question = nil }), dns.RcodeFormatError},
		"two questions": {changed(func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }), dns.RcodeFormatError},
		"two OPTs":      {changed(func(m *dns.Msg) { m.SetEdns0(512, false) }), dns.RcodeFormatError},
		"EDNS 1":        {changed(func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }), dns.RcodeBadVers},
		"header only":   {whole[:headerSize], dns.RcodeFormatError},
		"cut name":      {whole[:headerSize+3], dns.RcodeFormatError},
		"no class":      {whole[:len(whole)-2], dns.RcodeFormatError},
		"pointer loop":  {append(bytes.Clone(whole[:headerSize]), 0xc0, headerSize, 0, 1, 0, 1), dns.RcodeFormatError},
	} {
		for _, network := range []string{"udp", "tcp"} {
			conn := f.dial(t, network, guestOne)
			_, err := conn.Write(tt.packet)
			must(t, err)
			if reply := read(t, conn); reply.Rcode != tt.rcode || !bytes.Equal(pack(t, reply)[:2], tt.packet[:2]) {
				t.Errorf("%s over %s: got\n%v", name, network, reply)
			}
		}
	}
	f.wantNothingForwarded(t)
}

func TestScrapsAndResponsesGetNoReply(t *testing.T) {
	f := start(t, setup{})
	for _, network := range []string{"udp", "tcp"} {
		conn := f.dial(t, network, guestOne)
		for _, packet := range [][]byte{{}, {1, 2, 3}, pack(t, address(question("response.test."))), pack(t, question("a.test."))} {
			_, err := conn.Write(packet)
			must(t, err)
		}
		if reply := read(t, conn); reply.Question[0].Name != "a.test." {
			t.Errorf("the first reply over %s is\n%v", network, reply)
		}
	}
	if stats := f.Stats(); stats.Invalid != 6 || stats.Answered != 2 {
		t.Errorf("got %+v", stats)
	}
}

func FuzzParseQuery(f *testing.F) {
	for _, msg := range []*dns.Msg{question("."), withEDNS(`A\.\000\255 b.test.`)} {
		f.Add(pack(f, msg))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		if !deservesReply(packet) {
			return
		}
		q, fault := parseQuery(packet, false)
		if fault == nil {
			fault = &failure{dns.RcodeRefused, dns.ExtendedErrorCodeBlocked, strings.Repeat("é", 300)}
			// What the rules see must name the very labels that the upstream gets.
			e := events.SecurityEvent{Type: events.DNSQuery, DNS: &events.DNS{QName: q.seen.Name}}
			must(t, e.Normalize())
			if !bytes.Equal(pack(t, question(e.DNS.QName+"."))[headerSize:], pack(t, question(q.seen.Name))[headerSize:]) {
				t.Errorf("the rules see %q and the upstream gets %q", e.DNS.QName, q.seen.Name)
			}
		}
		reply := q.fail(*fault)
		var msg dns.Msg
		if err := msg.Unpack(reply); err != nil || len(reply) > dns.MinMsgSize || !msg.Response || !bytes.Equal(reply[:2], packet[:2]) {
			t.Errorf("the reply is %x (%v)", reply, err)
		}
	})
}
