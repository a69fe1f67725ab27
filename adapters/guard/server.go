package guard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters/guard/internal/clientaddr"
	"github.com/weir/weir/adapters/internal/slots"
	"github.com/weir/weir/events"
)

const (
	maxConnections                 = 32768
	maxOpen, maxClientOpen         = 16384, 1024
	maxBuffered, maxClientBuffered = 512 << 20, 32 << 20
	maxHeaderBytes                 = 64 << 10
)

// ServerConfig says where a guard listens, and what it stands in front of.
type ServerConfig struct {
	Config
	// Addr is the host and port. Port 0 picks a free one.
	Addr string
	// Upstream is the URL of the application, without a path. When it is empty
	// the server answers forward-auth requests.
	Upstream string
	// Labels are taken from each request, and are whatever the client claims.
	// Each is NAME=header:HEADER or NAME=body:FIELD.
	Labels []string
	// Verified are written as Labels are, and are read only from a trusted proxy,
	// which must have checked them. The names user, client_id and tenant set
	// those parts of the [Caller].
	Verified []string
	// MaxMessageBytes is the largest WebSocket message that the proxy collects:
	// 1 MiB when zero. A larger one closes the connection.
	MaxMessageBytes int64
}

// Stats counts what the server has done. No verdict depends on them.
type Stats struct {
	// Requests counts the requests received, and Denied the requests and messages
	// that were refused for any reason.
	Requests, Denied uint64
	// Overloaded counts the refusals for having too much open or buffered.
	Overloaded       uint64
	UpstreamFailures uint64
	// InFlight is the requests and WebSockets open now, and BufferedBytes what is
	// held of their bodies and messages.
	InFlight, BufferedBytes int64
}

// Server is a running reverse proxy or forward-auth endpoint.
type Server struct {
	guard      *Guard
	sources    []source
	upstream   *url.URL
	transport  *http.Transport
	maxMessage int64
	// noisy is for failures whose number a client can decide.
	noisy zerolog.Logger

	listener net.Listener
	http     *http.Server

	open, buffered *slots.Pool[netip.Prefix]
	count          struct{ requests, overloaded, upstreamFailures atomic.Uint64 }

	// serving ends when a shutdown starts, and the WebSockets with it.
	serving     context.Context
	stopServing context.CancelFunc
	running     sync.WaitGroup
}

// Listen binds cfg.Addr and starts serving.
func Listen(cfg ServerConfig) (*Server, error) {
	g, err := New(cfg.Config)
	if err != nil {
		return nil, err
	}
	s := &Server{
		guard: g, maxMessage: cmp.Or(cfg.MaxMessageBytes, 1<<20), transport: newTransport(),
		noisy:    cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),
		open:     slots.New[netip.Prefix](maxOpen, maxClientOpen),
		buffered: slots.New[netip.Prefix](maxBuffered, maxClientBuffered),
	}
	switch {
	case s.maxMessage < 0 || s.maxMessage > maxClientBuffered:
		return nil, fmt.Errorf("the largest message must be 1 to %d bytes", maxClientBuffered)
	case len(cfg.Verified) > 0 && len(cfg.TrustedProxies) == 0:
		return nil, errors.New("a verified value is read only from a trusted proxy, and there is none")
	}
	if s.sources, err = parseSources(cfg.Labels, cfg.Verified); err != nil {
		return nil, err
	}
	if s.upstream, err = parseUpstream(cfg.Upstream); err != nil {
		return nil, err
	}
	if s.listener, err = net.Listen("tcp", cfg.Addr); err != nil {
		return nil, err
	}
	if s.upstream != nil && s.upstream.Host == s.Addr() {
		return nil, errors.Join(errors.New("the upstream is the guard's own listener, so every request would loop"), s.listener.Close())
	}
	s.serving, s.stopServing = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.serve), MaxHeaderBytes: maxHeaderBytes, ErrorLog: log.New(io.Discard, "", 0),
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
	}
	bounded := boundedListener{s.listener, make(chan struct{}, maxConnections), s.serving.Done()}
	s.running.Go(func() { _ = s.http.Serve(bounded) })
	return s, nil
}

// Addr is the address that the listener is bound to.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	return Stats{
		Requests: s.count.requests.Load(), Denied: s.guard.denials.Load(),
		Overloaded: s.count.overloaded.Load(), UpstreamFailures: s.count.upstreamFailures.Load(),
		InFlight: s.open.InUse(), BufferedBytes: s.buffered.InUse(),
	}
}

// Shutdown closes the WebSockets and answers the requests in flight. If ctx ends
// first it gives them up and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stopServing()
	defer s.transport.CloseIdleConnections()
	if err := s.http.Shutdown(ctx); err != nil {
		return errors.Join(err, s.http.Close())
	}
	s.running.Wait()
	return nil
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	s.running.Add(1)
	defer s.running.Done()
	s.count.requests.Add(1)
	c := s.guard.caller(r)
	buf := &buffer{pool: s.buffered, holder: holderOf(c.Addr)}
	defer buf.Reset()
	if !s.open.Take(buf.holder, 1) {
		Refuse(w, s.overloaded(c))
		return
	}
	defer s.open.Give(buf.holder, 1)
	if s.upstream == nil {
		s.forwardAuth(w, r, c, buf)
	} else {
		s.proxy(w, r, c, buf)
	}
}

func (s *Server) overloaded(c Caller) events.Decision {
	s.count.overloaded.Add(1)
	return s.guard.turnAway(c, http.StatusServiceUnavailable, "too much is in flight")
}

func (s *Server) fromProxy(r *http.Request) bool {
	return s.guard.trust.Proxy(clientaddr.Parse(r.RemoteAddr))
}
