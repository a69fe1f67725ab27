package dns

import (
	"net/netip"
	"sync"

	"github.com/miekg/dns"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

// client is where a message came from, and the way back.
type client struct {
	source netip.Addr
	stream bool
	send   func(reply []byte)
	// pending counts the queries that still need the way back.
	pending *sync.WaitGroup
}

// handle takes one message. It waits for neither the engine nor the upstream,
// and does not keep packet.
func (s *Server) handle(packet []byte, from client) {
	s.count.queries.Add(1)
	if !deservesReply(packet) {
		s.count.invalid.Add(1)
		return
	}
	q, fault := parseQuery(packet, from.stream)
	if fault != nil {
		s.count.invalid.Add(1)
		from.send(q.fail(*fault))
		return
	}
	guest, known := s.gate.Guests.Identify(from.source, "")
	if !known {
		s.count.refused.Add(1)
		s.log.Warn().Stringer("source", from.source).Msg("refused a DNS query from an unknown guest")
		from.send(q.fail(unknownGuest))
		return
	}
	if !s.queries.Take(guest, 1) {
		s.count.overloaded.Add(1)
		s.log.Warn().Str("vm", guest.VM).Msg("refused a DNS query: too many are in flight")
		from.send(q.fail(overloaded))
		return
	}
	from.pending.Go(func() {
		defer s.queries.Give(guest, 1)
		from.send(s.answer(q, guest, from.source))
	})
}

// answer has q decided, and obeys. Names stay out of the log: a name may be the
// very secret that a guest is trying to send.
func (s *Server) answer(q *query, guest adapters.Identity, source netip.Addr) []byte {
	decision := s.gate.DecideNow(s.working, guest, &events.SecurityEvent{
		Type:     events.DNSQuery,
		ClientIP: source.WithZone("").String(),
		DNS:      &events.DNS{QName: q.seen.Name, QType: dns.Type(q.seen.Qtype).String(), Search: s.search.above(q.seen.Name)},
	})
	if decision.Error != "" {
		s.log.Warn().Str("vm", guest.VM).Str("verdict", string(decision.Verdict)).Str("error", decision.Error).
			Msg("a DNS query could not be decided")
	}
	if !decision.Allowed() {
		s.count.refused.Add(1)
		return q.fail(refusal(&decision))
	}
	var reply []byte
	response, err := s.assigner.resolve(s.working, s.upstream, q.seen)
	if err == nil {
		reply, err = q.relay(response)
	}
	if err != nil {
		s.count.upstreamFailures.Add(1)
		s.log.Warn().Err(err).Stringer("upstream", s.upstream.addr).Msg("the DNS upstream gave no usable answer")
		return q.fail(upstreamFailure(err))
	}
	s.count.answered.Add(1)
	return reply
}
