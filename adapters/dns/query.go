package dns

import (
	"encoding/binary"
	"strings"

	"github.com/miekg/dns"
)

const (
	headerSize = 12
	// maxPacket is the largest query read, and the largest datagram sent or read.
	maxPacket = 4096
	// ednsSize is the datagram size that the adapter offers. It needs no fragments.
	ednsSize = 1232
	// maxRecords bounds the work of unpacking a query, which needs only an OPT.
	maxRecords = 8
)

// query is what the adapter keeps of a guest's message.
type query struct {
	// seen is all that the rules see, and all that the upstream gets.
	seen dns.Question

	// The rest only shapes the reply.
	header   dns.MsgHdr
	question []dns.Question // as the guest wrote it, if it could be read
	edns     bool
	dnssec   bool
	room     int // the largest reply that the guest takes
}

// deservesReply is false for a message too short to answer, and for a response:
// answering those would let two servers be set on each other.
func deservesReply(packet []byte) bool {
	const responseBit = 0x80
	return len(packet) >= headerSize && packet[2]&responseBit == 0
}

// parseQuery reads a message that deserves a reply. With a failure, the query
// holds just enough to send that back.
func parseQuery(packet []byte, stream bool) (*query, *failure) {
	count := func(section int) int { return int(binary.BigEndian.Uint16(packet[4+2*section:])) }
	records := count(1) + count(2) + count(3)
	var msg dns.Msg
	// Unpack reads the header first, and does not mind records that are missing.
	readable := len(packet) <= maxPacket && count(0)+records <= 1+maxRecords && msg.Unpack(packet) == nil &&
		len(msg.Question) == count(0) && len(msg.Answer)+len(msg.Ns)+len(msg.Extra) == records
	if !readable {
		msg = dns.Msg{}
		_ = msg.Unpack(packet[:headerSize])
	}
	q := &query{header: msg.MsgHdr, room: dns.MinMsgSize}
	if len(msg.Question) == 1 {
		q.question = msg.Question
	}
	opts, version := 0, uint8(0)
	for _, record := range msg.Extra {
		if opt, ok := record.(*dns.OPT); ok {
			opts, version = opts+1, opt.Version()
			q.edns, q.dnssec, q.room = true, opt.Do(), min(max(int(opt.UDPSize()), dns.MinMsgSize), maxPacket)
		}
	}
	if stream {
		q.room = dns.MaxMsgSize
	}
	switch {
	case msg.Opcode != dns.OpcodeQuery:
		return q, &failure{dns.RcodeNotImplemented, dns.ExtendedErrorCodeNotSupported, "only queries are forwarded"}
	case q.question == nil || q.question[0].Qclass == 0 || opts > 1:
		return q, &failure{dns.RcodeFormatError, dns.ExtendedErrorCodeOther, "a query needs one whole question and at most one OPT record"}
	case version != 0:
		return q, &failure{dns.RcodeBadVers, dns.ExtendedErrorCodeNotSupported, "only EDNS version 0 is spoken"}
	}
	asked := q.question[0]
	switch {
	case asked.Qclass != dns.ClassINET:
		return q, &failure{dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported, "only class IN is forwarded"}
	case asked.Qtype == dns.TypeAXFR || asked.Qtype == dns.TypeIXFR:
		return q, &failure{dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported, "zone transfers are not forwarded"}
	}
	// The name is in presentation form, which is ASCII whatever the bytes were.
	q.seen = dns.Question{Name: strings.ToLower(asked.Name), Qtype: asked.Qtype, Qclass: dns.ClassINET}
	return q, nil
}
