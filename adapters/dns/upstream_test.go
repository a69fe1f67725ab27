package dns

import (
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func manyAddresses(msg *dns.Msg, n int) *dns.Msg {
	response := address(msg)
	response.Compress = true
	for i := 1; i < n; i++ {
		response.Answer = append(response.Answer, &dns.A{Hdr: *response.Answer[0].Header(), A: net.IPv4(192, 0, byte(i>>8), byte(i))})
	}
	return response
}

func overUDP(w dns.ResponseWriter) bool { return w.RemoteAddr().Network() == "udp" }

func TestUpstreamGetsOnlyWhatTheRulesSaw(t *testing.T) {
	f := start(t, setup{})
	plain := question("www.example.test.")
	loaded := question("wWw.ExAmPlE.tEsT.").SetEdns0(4000, true)
	loaded.MsgHdr = dns.MsgHdr{Id: 7, Authoritative: true, Truncated: true, RecursionAvailable: true, Zero: true, CheckingDisabled: true, Rcode: 5}
	loaded.IsEdns0().SetZ(0x123)
	loaded.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 65001, Data: []byte("secret")}, &dns.EDNS0_PADDING{Padding: []byte("secret")}}
	smuggled := &dns.TXT{Hdr: dns.RR_Header{Name: "secret.", Rrtype: dns.TypeTXT, Class: dns.ClassINET}, Txt: []string{"secret"}}
	loaded.Answer, loaded.Ns, loaded.Extra = []dns.RR{smuggled}, []dns.RR{smuggled}, append(loaded.Extra, smuggled)

	f.ask(t, "udp", plain)
	want := next(t, f.forwarded)
	ids := map[uint16]bool{}
	for _, network := range []string{"udp", "tcp", "udp", "tcp"} {
		reply := f.ask(t, network, loaded)
		if reply.Id != 7 || reply.Question[0] != loaded.Question[0] || reply.Answer[0].Header().Name != "wWw.ExAmPlE.tEsT." {
			t.Errorf("the reply lacks the client's id or letter case:\n%v", reply)
		}
		got := next(t, f.forwarded)
		ids[got.Id], got.Id = true, want.Id
		if !slices.Equal(pack(t, got), pack(t, want)) {
			t.Errorf("the upstream got\n%v\nwant\n%v", got, want)
		}
	}
	if len(ids) == 1 {
		t.Errorf("every forwarded query had the same id: %v", ids)
	}
}

func TestTruncation(t *testing.T) {
	f := start(t, setup{respond: func(w dns.ResponseWriter, msg *dns.Msg) {
		response := manyAddresses(msg, 150)
		if overUDP(w) {
			response.Truncate(ednsSize)
		}
		_ = w.WriteMsg(response)
	}})
	for _, tt := range []struct {
		network    string
		edns, room int
	}{{"udp", 0, 512}, {"udp", 100, 512}, {"udp", 1232, 1232}, {"udp", 4096, 0}, {"tcp", 0, 0}, {"tcp", 512, 0}} {
		msg := question("Big.test.")
		if tt.edns > 0 {
			msg.SetEdns0(uint16(tt.edns), false)
		}
		conn := f.dial(t, tt.network, guestOne)
		must(t, conn.WriteMsg(msg))
		packet, err := conn.ReadMsgHeader(nil)
		must(t, err)
		var reply dns.Msg
		must(t, reply.Unpack(packet))
		if cut := tt.room > 0; reply.Truncated != cut || cut && len(packet) > tt.room || !cut && len(reply.Answer) != 150 ||
			(reply.IsEdns0() != nil) != (tt.edns > 0) {
			t.Errorf("%+v: got %d bytes with %d answers, truncated %v", tt, len(packet), len(reply.Answer), reply.Truncated)
		}
	}
}

func TestAwkwardUpstreamsAreStillAnswered(t *testing.T) {
	for name, respond := range map[string]dns.HandlerFunc{
		"strays before the answer": func(w dns.ResponseWriter, msg *dns.Msg) {
			for _, spoil := range []func(*dns.Msg){
				func(m *dns.Msg) { m.Id++ },
				func(m *dns.Msg) { m.Response = false },
				func(m *dns.Msg) { m.Question = nil },
				func(m *dns.Msg) { m.Question[0].Name = "other.test." },
				func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeMX },
			} {
				stray := manyAddresses(msg, 2)
				spoil(stray)
				_ = w.WriteMsg(stray)
			}
			_, _ = w.Write([]byte("nonsense"))
			_ = w.WriteMsg(address(msg))
		},
		"no EDNS": func(w dns.ResponseWriter, msg *dns.Msg) {
			if msg.IsEdns0() != nil {
				_ = w.WriteMsg(&dns.Msg{MsgHdr: dns.MsgHdr{Id: msg.Id, Response: true, Rcode: dns.RcodeFormatError}})
				return
			}
			_ = w.WriteMsg(address(msg))
		},
		"cut inside a record": func(w dns.ResponseWriter, msg *dns.Msg) {
			response := address(msg)
			response.Truncated = overUDP(w)
			packet, _ := response.Pack()
			if overUDP(w) {
				packet = packet[:len(packet)-3]
			}
			_, _ = w.Write(packet)
		},
		"oversized datagram": func(w dns.ResponseWriter, msg *dns.Msg) {
			if overUDP(w) {
				_ = w.WriteMsg(manyAddresses(msg, 400))
				return
			}
			_ = w.WriteMsg(address(msg))
		},
	} {
		t.Run(name, func(t *testing.T) {
			wantAddress(t, start(t, setup{respond: respond}).ask(t, "udp", question("a.test.")))
		})
	}
}

func TestUpstreamsOwnFailurePassesWithoutItsOptions(t *testing.T) {
	f := start(t, setup{respond: func(w dns.ResponseWriter, msg *dns.Msg) {
		response := new(dns.Msg).SetRcode(msg, dns.RcodeNameError).SetEdns0(ednsSize, false)
		response.IsEdns0().Option = []dns.EDNS0{
			&dns.EDNS0_NSID{Code: dns.EDNS0NSID, Nsid: "beef"},
			&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeStaleNXDOMAINAnswer, ExtraText: "stale"},
		}
		_ = w.WriteMsg(response)
	}})
	wantFailure(t, f.ask(t, "udp", withEDNS("a.test.")), dns.RcodeNameError, dns.ExtendedErrorCodeStaleNXDOMAINAnswer, "stale")
}

func TestUpstreamFailures(t *testing.T) {
	t.Run("silence", func(t *testing.T) {
		f := start(t, setup{timeout: 20 * time.Millisecond, respond: func(dns.ResponseWriter, *dns.Msg) {}})
		wantFailure(t, f.ask(t, "udp", withEDNS("a.test.")), dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority,
			"weir: the upstream did not answer in time")
	})
	t.Run("another answer over TCP", func(t *testing.T) {
		f := start(t, setup{respond: func(w dns.ResponseWriter, msg *dns.Msg) {
			response := address(msg)
			if response.Truncated = overUDP(w); !overUDP(w) {
				response.Id++
			}
			_ = w.WriteMsg(response)
		}})
		wantFailure(t, f.ask(t, "udp", withEDNS("a.test.")), dns.RcodeServerFailure, dns.ExtendedErrorCodeNetworkError,
			"weir: the upstream gave no usable answer")
		if got := fmt.Sprint(f.Stats().UpstreamFailures, f.Stats().Answered); got != "1 0" {
			t.Errorf("failures and answers: %s", got)
		}
	})
}
