// Package mcp is the MCP adapter: a relay for a stdio server, and a front for a
// streamable HTTP one, that ask the engine about every request of the client.
//
// It promises that nothing refused or still waiting reaches the server, that
// what is admitted arrives byte for byte, and that a message which a server
// could read differently from the rules is refused. It logs no argument.
package mcp

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
)

// Config says where to listen and where to forward. [Relay] needs only Server,
// Gate and Log.
type Config struct {
	// Addr is the host and port to listen on. Port 0 picks a free one.
	Addr string
	// Upstream is the URL of the server's MCP endpoint.
	Upstream string
	// Server is the name that rules see as mcp.server. For [Listen] it is the
	// upstream's host when empty.
	Server string
	// AllowHosts are the names by which clients may address the listener, besides
	// IP addresses, localhost and the host of Addr.
	AllowHosts []string
	// Proxy is the way to the upstream, on a host that has no direct one.
	Proxy adapters.UpstreamProxy
	Gate  adapters.Gate
	Log   zerolog.Logger

	// beat is how often a waiting call is reported to its client. Zero means beatEvery.
	beat time.Duration
}

// Stats counts what the HTTP front has done. No verdict depends on them.
type Stats struct {
	// Requests counts the HTTP requests received. Each that is no longer being read
	// or decided is also in exactly one of the next four.
	Requests uint64
	// Forwarded were sent on to the upstream.
	Forwarded uint64
	// Refused were not allowed by the engine, were cancelled while waiting, or came
	// from an unknown guest.
	Refused uint64
	// Invalid were malformed, too large, too slow or wrongly addressed.
	Invalid uint64
	// Overloaded came while too many bodies were in memory.
	Overloaded uint64
	// UpstreamFailures are the forwarded requests that got no usable answer.
	UpstreamFailures uint64
	// ConnectionsRefused counts connections closed for being too many.
	ConnectionsRefused uint64
	// Waiting and Connections are the calls held for an answer, and the connections open, now.
	Waiting, Connections int
}
