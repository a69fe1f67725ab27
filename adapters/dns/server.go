// Package dns is the DNS adapter: a UDP and TCP forwarder that asks the engine
// about every query.
//
// It promises that a refused query never reaches the upstream, and that an
// admitted one carries only what the rules saw: the lower-cased name and the
// type. It keeps no cache, so the rules see every lookup.
package dns

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/slots"
)

const (
	defaultTimeout = 3 * time.Second

	maxQueries, maxGuestQueries         = 4096, 256
	maxConnections, maxGuestConnections = 1024, 64
)

// Config says where to listen and where to forward.
type Config struct {
	// Addr is the host and port for both UDP and TCP. Port 0 picks a free one.
	Addr string
	// UDP and TCP, if they are not nil, are served in place of Addr.
	UDP *net.UDPConn
	TCP *net.TCPListener
	// Assign, if it is not nil, gives the IPv4 address that an admitted name is answered with,
	// in place of its own. It is for a guest whose connections all end at the HTTP adapter.
	// The upstream still says which names do not exist, but for those that Unchecked picks.
	Assign    func(name string) (netip.Addr, bool)
	Unchecked func(name string) bool
	// Upstream is the resolver that admitted queries go to. Its port is 53 when
	// it has none, and a host name is looked up once, at the start.
	Upstream string
	// Search holds the host's search domains. They are reported as dns.search, and never added to a name.
	Search []string
	Gate   adapters.Gate
	Log    zerolog.Logger
	// Timeout is how long the upstream has for one query, a retry over TCP
	// included: 3 seconds when zero.
	Timeout time.Duration
}

// Stats counts what the adapter has done. No verdict depends on them.
type Stats struct {
	// Queries counts the messages received. Each that is no longer in flight is
	// also in exactly one of the next five.
	Queries uint64
	// Answered got the upstream's answer, and UpstreamFailures did not.
	Answered, UpstreamFailures uint64
	// Refused were not allowed by the engine, or came from an unknown guest.
	Refused uint64
	// Invalid were malformed, or of a kind that is never forwarded.
	Invalid uint64
	// Overloaded came while too many others were in flight.
	Overloaded uint64
	// ConnectionsRefused counts TCP connections closed for being too many.
	ConnectionsRefused uint64
	// InFlight and Connections are the queries and TCP connections open now.
	InFlight, Connections int
}

// Server is a running DNS adapter.
type Server struct {
	gate     adapters.Gate
	upstream upstream
	search   searchList
	assigner assigner
	log      zerolog.Logger
	udp      *net.UDPConn
	tcp      *net.TCPListener

	queries, connections *slots.Pool[adapters.Identity]
	count                struct {
		queries, answered, upstreamFailures, refused, invalid, overloaded, connectionsRefused atomic.Uint64
	}

	// reading ends when a shutdown starts, and working when its time is up.
	reading, working         context.Context
	stopReading, stopWorking context.CancelFunc
	running                  sync.WaitGroup
}

// Listen binds cfg.Addr and starts serving.
func Listen(cfg Config) (*Server, error) {
	switch {
	case cfg.Gate.Engine == nil || cfg.Gate.Guests == nil:
		return nil, errors.New("the DNS adapter's gate needs an engine and a way to identify guests")
	case cfg.Timeout < 0:
		return nil, fmt.Errorf("the DNS time-out %s is negative", cfg.Timeout)
	}
	target, err := resolveUpstream(cfg.Upstream)
	if err != nil {
		return nil, err
	}
	udp, tcp := cfg.UDP, cfg.TCP
	if udp == nil {
		if udp, tcp, err = bind(cfg.Addr); err != nil {
			return nil, fmt.Errorf("listen for DNS on %q: %w", cfg.Addr, err)
		}
	}
	if cfg.UDP == nil && reaches(target, addrPort(udp.LocalAddr())) {
		return nil, errors.Join(
			fmt.Errorf("the DNS upstream %s is the adapter's own listener, so every query would loop; name another resolver", target),
			udp.Close(), tcp.Close())
	}
	s := &Server{
		gate:     cfg.Gate,
		assigner: assigner{cfg.Assign, cfg.Unchecked},
		search:   newSearchList(cfg.Search),
		upstream: upstream{addr: target, timeout: cmp.Or(cfg.Timeout, defaultTimeout)},
		// A guest decides how often things go wrong, so it must not fill the log.
		log:         cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),
		udp:         udp,
		tcp:         tcp,
		queries:     slots.New[adapters.Identity](maxQueries, maxGuestQueries),
		connections: slots.New[adapters.Identity](maxConnections, maxGuestConnections),
	}
	s.working, s.stopWorking = context.WithCancel(context.Background())
	s.reading, s.stopReading = context.WithCancel(s.working)
	s.running.Go(s.serveUDP)
	s.running.Go(s.serveTCP)
	return s, nil
}

// Addr is the address that both listeners are bound to.
func (s *Server) Addr() string { return s.tcp.Addr().String() }

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	return Stats{
		Queries:            s.count.queries.Load(),
		Answered:           s.count.answered.Load(),
		UpstreamFailures:   s.count.upstreamFailures.Load(),
		Refused:            s.count.refused.Load(),
		Invalid:            s.count.invalid.Load(),
		Overloaded:         s.count.overloaded.Load(),
		ConnectionsRefused: s.count.connectionsRefused.Load(),
		InFlight:           int(s.queries.InUse()),
		Connections:        int(s.connections.InUse()),
	}
}

// Shutdown stops taking queries and answers those in flight. If ctx ends first
// it gives them up and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.stopWorking)()
	s.stopReading()
	// These fail only on a second Shutdown. The UDP socket still has replies to send.
	_, _ = s.tcp.Close(), s.udp.SetReadDeadline(time.Now())
	s.running.Wait()
	gaveUp := s.working.Err() != nil
	s.stopWorking()
	_ = s.udp.Close()
	if gaveUp {
		return ctx.Err()
	}
	return nil
}
