package http

import "time"

const (
	maxConnections, maxRequests = 8192, 8192
	maxSpooled, maxGuestSpooled = 4 << 30, 1 << 30
	maxHeaderBytes              = 64 << 10
	// keepAlive is how long a connection stays open between requests.
	keepAlive = 2 * time.Minute
	// upstreamTimeout bounds each of resolving, connecting and the TLS handshake.
	upstreamTimeout = 15 * time.Second
)

// limits are the bounds that take too long, or too much, for a test to reach.
type limits struct {
	guestConnections, guestRequests int64
	// spool is the most of one body that is held before it is forwarded.
	spool int64
	// header is the time for a request's header, or for the opening of a tunnel.
	header time.Duration
	// body is the longest pause in a request's body.
	body time.Duration
	// silence is how long any connection may pass no byte in either direction.
	silence time.Duration
}

var defaultLimits = limits{
	guestConnections: 1024, guestRequests: 1024, spool: 512 << 20,
	header: 10 * time.Second, body: time.Minute, silence: 30 * time.Minute,
}
