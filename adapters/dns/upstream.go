package dns

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

var errMismatch = errors.New("the response is malformed or answers another query")

var datagrams = sync.Pool{New: func() any { return new([maxPacket + 1]byte) }}

// upstream is the resolver behind the adapter. Each exchange has a socket and a
// random id of its own, so a forger must guess both.
type upstream struct {
	addr    netip.AddrPort
	timeout time.Duration
}

// resolve asks the question. Nothing else in the message depends on the guest.
func (u upstream) resolve(ctx context.Context, question dns.Question) (*dns.Msg, error) {
	deadline := time.Now().Add(u.timeout)
	msg := &dns.Msg{MsgHdr: dns.MsgHdr{RecursionDesired: true, AuthenticatedData: true}, Question: []dns.Question{question}}
	// DO is always set, so that the guest's own bit carries nothing out.
	msg.SetEdns0(ednsSize, true)
	response, err := u.exchange(ctx, "udp", msg, deadline)
	if err == nil && response.Rcode == dns.RcodeFormatError && response.IsEdns0() == nil {
		// This is how a server that does not know EDNS answers it (RFC 6891, section 7).
		msg.Extra = nil
		response, err = u.exchange(ctx, "udp", msg, deadline)
	}
	if err == nil && response.Truncated {
		response, err = u.exchange(ctx, "tcp", msg, deadline)
	}
	return response, err
}

func (u upstream) exchange(ctx context.Context, network string, msg *dns.Msg, deadline time.Time) (*dns.Msg, error) {
	msg.Id = dns.Id()
	packet, err := msg.Pack()
	if err != nil {
		return nil, err
	}
	var conn net.Conn
	if network == "udp" {
		conn, err = net.DialUDP(network, nil, net.UDPAddrFromAddrPort(u.addr))
	} else {
		conn, err = (&net.Dialer{Deadline: deadline}).DialContext(ctx, network, u.addr.String())
	}
	if err != nil {
		return nil, err
	}
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	if err := conn.SetDeadline(deadline); err != nil {
		return nil, err
	}
	if network == "udp" {
		return exchangeDatagrams(conn, msg, packet)
	}
	return exchangeFrames(conn, msg, packet)
}

// exchangeDatagrams skips whatever does not answer msg, so that a stray or forged
// packet cannot fail the query.
func exchangeDatagrams(conn net.Conn, msg *dns.Msg, packet []byte) (*dns.Msg, error) {
	if _, err := conn.Write(packet); err != nil {
		return nil, err
	}
	buffer := datagrams.Get().(*[maxPacket + 1]byte)
	defer datagrams.Put(buffer)
	for {
		n, err := conn.Read(buffer[:])
		if err != nil {
			return nil, err
		}
		response := new(dns.Msg)
		err = response.Unpack(buffer[:n])
		// A response that was cut may end in the middle of a record.
		response.Truncated = response.Truncated || n > maxPacket
		if (err == nil || response.Truncated) && answers(response, msg) {
			return response, nil
		}
	}
}

func exchangeFrames(conn net.Conn, msg *dns.Msg, packet []byte) (*dns.Msg, error) {
	if err := writeFrame(conn, packet); err != nil {
		return nil, err
	}
	packet, err := readFrame(conn, dns.MaxMsgSize)
	if err != nil {
		return nil, err
	}
	response := new(dns.Msg)
	if response.Unpack(packet) != nil || !answers(response, msg) {
		return nil, errMismatch
	}
	return response, nil
}

func answers(response, msg *dns.Msg) bool {
	if !response.Response || response.Id != msg.Id || response.Opcode != dns.OpcodeQuery {
		return false
	}
	if len(response.Question) == 0 {
		// Some servers leave the question out when they have nothing to say about it.
		failed := response.Rcode != dns.RcodeSuccess && response.Rcode != dns.RcodeNameError
		return (failed || response.Truncated) && len(response.Answer)+len(response.Ns) == 0
	}
	got, want := response.Question[0], msg.Question[0]
	return len(response.Question) == 1 && got.Qtype == want.Qtype && got.Qclass == want.Qclass && strings.EqualFold(got.Name, want.Name)
}
