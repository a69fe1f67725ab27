package http

import (
	"sync/atomic"

	"github.com/weir/weir/adapters/model"
)

// Stats counts what the adapter has done. No verdict depends on them.
type Stats struct {
	// Requests counts the requests received, CONNECT and those in tunnels included.
	Requests uint64
	// Refused were not allowed by the engine, or came from an unknown guest.
	Refused uint64
	// Guarded were for a private address or one of Weir's own listeners.
	Guarded uint64
	// Misdirected named another host than their tunnel, in TLS or in HTTP.
	Misdirected uint64
	// Invalid were malformed, too large, too slow in their body, or tunnels of an
	// unknown protocol.
	Invalid uint64
	// Overloaded came while too many others, or too many bytes, were in flight.
	Overloaded uint64
	// UpstreamFailures counts the requests whose upstream was not found or gave no reply.
	UpstreamFailures uint64
	// ConnectionsRefused counts connections closed for being too many, and
	// ConnectionsSilent those closed for passing nothing for too long.
	ConnectionsRefused, ConnectionsSilent uint64
	// InFlight and Connections are the requests and connections open now, and
	// Certificates the size of the CA's cache.
	InFlight, Connections, Certificates int
	// SpooledBytes is the room taken by bodies that are held before they are forwarded.
	SpooledBytes int64
	// Models counts the requests that went on to be metered.
	Models model.Stats
}

type counts struct {
	requests, refused, guarded, misdirected, invalid, overloaded atomic.Uint64
	upstreamFailures, connectionsRefused, connectionsSilent      atomic.Uint64
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	c := &s.count
	stats := Stats{
		Requests: c.requests.Load(), Refused: c.refused.Load(), Guarded: c.guarded.Load(), Misdirected: c.misdirected.Load(),
		Invalid: c.invalid.Load(), Overloaded: c.overloaded.Load(), UpstreamFailures: c.upstreamFailures.Load(),
		ConnectionsRefused: c.connectionsRefused.Load(), ConnectionsSilent: c.connectionsSilent.Load(),
		InFlight: int(s.requests.InUse()), Connections: int(s.connections.InUse()), SpooledBytes: s.spooled.InUse(),
		Models: s.models.Stats(),
	}
	if s.ca != nil {
		stats.Certificates = s.ca.cached()
	}
	return stats
}
