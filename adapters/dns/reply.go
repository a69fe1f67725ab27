package dns

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/weir/weir/events"
)

// failure is a reply of the adapter's own: a response code and an Extended DNS
// Error (RFC 8914).
type failure struct {
	rcode int
	code  uint16
	text  string
}

var (
	unknownGuest = failure{dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "unknown guest"}
	overloaded   = failure{dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "too many queries in flight"}
)

// refusal names the rule and nothing else. A decision's reason and error tell of
// keys, figures and the engine's state, which are not the guest's to know.
func refusal(d *events.Decision) failure {
	rcode := dns.RcodeRefused
	if d.Response != nil && d.Response.RCode == events.NXDomain {
		rcode = dns.RcodeNameError
	}
	switch cause := d.Cause(); {
	case cause == nil:
		return failure{dns.RcodeRefused, dns.ExtendedErrorCodeOther, "the query could not be decided"}
	case d.Verdict == events.Ask:
		return failure{rcode, dns.ExtendedErrorCodeBlocked, "approval needed by rule " + cause.Rule}
	default:
		return failure{rcode, dns.ExtendedErrorCodeBlocked, "blocked by rule " + cause.Rule}
	}
}

func upstreamFailure(err error) failure {
	if network, ok := errors.AsType[net.Error](err); ok && network.Timeout() {
		return failure{dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority, "the upstream did not answer in time"}
	}
	return failure{dns.RcodeServerFailure, dns.ExtendedErrorCodeNetworkError, "the upstream gave no usable answer"}
}

// fail packs f as the reply to q.
func (q *query) fail(f failure) []byte {
	// With the longest name, this much text still fits 512 bytes.
	const maxText = 200
	text := strings.ToValidUTF8("weir: "+f.text[:min(len(f.text), maxText)], "")
	msg := q.newReply(f.rcode, &dns.EDNS0_EDE{InfoCode: f.code, ExtraText: text})
	packet, err := msg.Pack()
	if err != nil {
		// Only the guest's question can be at fault, and a header always packs.
		msg.Question = nil
		packet, _ = msg.Pack()
	}
	return packet
}

// relay packs the upstream's response as the reply to q. EDNS is a matter of one
// hop, so of the upstream's options only its extended errors pass.
func (q *query) relay(response *dns.Msg) ([]byte, error) {
	if response.Rcode > 0xf {
		return nil, fmt.Errorf("the response code %d is about the adapter's own query", response.Rcode)
	}
	var extended []dns.EDNS0
	if opt := response.IsEdns0(); opt != nil {
		extended = slices.DeleteFunc(opt.Option, func(o dns.EDNS0) bool { return o.Option() != dns.EDNS0EDE })
	}
	msg := q.newReply(response.Rcode, extended...)
	msg.Authoritative, msg.RecursionAvailable, msg.Truncated = response.Authoritative, response.RecursionAvailable, response.Truncated
	msg.AuthenticatedData = response.AuthenticatedData && (q.header.AuthenticatedData || q.dnssec)
	if !q.dnssec {
		response.Answer = withoutDNSSEC(response.Answer, q.seen.Qtype)
		response.Ns, response.Extra = withoutDNSSEC(response.Ns, dns.TypeNone), withoutDNSSEC(response.Extra, dns.TypeNone)
	}
	msg.Answer, msg.Ns = response.Answer, response.Ns
	msg.Extra = append(slices.DeleteFunc(response.Extra, func(record dns.RR) bool {
		kind := record.Header().Rrtype
		return kind == dns.TypeOPT || kind == dns.TypeTSIG
	}), msg.Extra...)
	for _, record := range msg.Answer {
		if header := record.Header(); strings.EqualFold(header.Name, q.seen.Name) {
			header.Name = q.question[0].Name
		}
	}
	msg.Truncate(q.room)
	msg.Compress = true
	packet, err := msg.Pack()
	if err == nil && len(packet) > q.room {
		// Truncate keeps the OPT record, however long the upstream's texts are.
		msg = q.newReply(response.Rcode)
		msg.Truncated = true
		return msg.Pack()
	}
	return packet, err
}

// withoutDNSSEC drops the records that only the DO bit brings (RFC 4035, section 3.2.1).
func withoutDNSSEC(records []dns.RR, asked uint16) []dns.RR {
	return slices.DeleteFunc(records, func(record dns.RR) bool {
		kind := record.Header().Rrtype
		return kind != asked && (kind == dns.TypeRRSIG || kind == dns.TypeNSEC || kind == dns.TypeNSEC3 || kind == dns.TypeDS)
	})
}

func (q *query) newReply(rcode int, options ...dns.EDNS0) *dns.Msg {
	msg := &dns.Msg{Question: q.question, MsgHdr: dns.MsgHdr{
		Id: q.header.Id, Response: true, Opcode: q.header.Opcode, Rcode: rcode, RecursionAvailable: true,
		RecursionDesired: q.header.RecursionDesired, CheckingDisabled: q.header.CheckingDisabled,
	}}
	if q.edns {
		msg.SetEdns0(ednsSize, q.dnssec).IsEdns0().Option = options
	}
	return msg
}
