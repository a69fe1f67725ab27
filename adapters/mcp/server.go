package mcp

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/slots"
)

const (
	maxConnections, maxGuestConnections = 2048, 256
	maxBodyBytes, maxGuestBodyBytes     = 256 << 20, 64 << 20
	maxHeaderBytes                      = 64 << 10
	// slowClient is how long a client has for its headers, for its body, and to take each piece of a reply.
	slowClient  = 30 * time.Second
	idleTimeout = 5 * time.Minute
)

// Server is a running front for one streamable HTTP server.
type Server struct {
	*judge
	upstream  *url.URL
	transport *http.Transport
	signIn    *signIn
	// via marks the requests that this front sends, so that it knows a loop.
	via      string
	hosts    []string
	patience time.Duration
	listener net.Listener
	http     *http.Server

	// draining ends when a shutdown starts.
	draining      context.Context
	startDraining context.CancelFunc
	running       sync.WaitGroup

	connections *slots.Conns[adapters.Identity]
	bodies      *slots.Pool[adapters.Identity]
	count       struct {
		requests, forwarded, refused, invalid, overloaded, upstreamFailures atomic.Uint64
	}
}

// Listen binds cfg.Addr and starts serving, at / and at the upstream's own path.
func Listen(cfg Config) (*Server, error) { return listen(cfg, slowClient) }

func listen(cfg Config, patience time.Duration) (*Server, error) {
	upstream, err := url.Parse(cfg.Upstream)
	if err != nil || upstream.Scheme != "http" && upstream.Scheme != "https" || upstream.Hostname() == "" || upstream.User != nil {
		return nil, errors.New("the MCP upstream must be an http or https URL without a user or password")
	}
	cfg.Server = cmp.Or(cfg.Server, upstream.Hostname())
	j, err := newJudge(cfg)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", cfg.Addr)
	if err != nil {
		return nil, fmt.Errorf("listen for MCP on %q: %w", cfg.Addr, err)
	}
	s := &Server{
		judge: j, upstream: upstream, transport: newTransport(cfg.Proxy), via: "1.1 weir-" + rand.Text(),
		hosts: append([]string{"localhost", hostname(cfg.Addr)}, cfg.AllowHosts...), patience: patience, listener: listener,
		bodies: slots.New[adapters.Identity](maxBodyBytes, maxGuestBodyBytes),
	}
	s.signIn = newSignIn(upstream, s.transport)
	s.draining, s.startDraining = context.WithCancel(context.Background())
	s.connections = &slots.Conns[adapters.Identity]{Pool: slots.New[adapters.Identity](maxConnections, maxGuestConnections), Holder: s.holder, Running: &s.running}
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.handle), ConnState: s.connections.Track,
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: slowClient, IdleTimeout: idleTimeout,
	}
	s.running.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			cfg.Log.Error().Err(err).Msg("the MCP adapter stopped listening")
		}
	})
	return s, nil
}

// Addr is the address that the listener is bound to.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	return Stats{
		Requests:           s.count.requests.Load(),
		Forwarded:          s.count.forwarded.Load(),
		Refused:            s.count.refused.Load(),
		Invalid:            s.count.invalid.Load(),
		Overloaded:         s.count.overloaded.Load(),
		UpstreamFailures:   s.count.upstreamFailures.Load(),
		ConnectionsRefused: s.connections.Refused(),
		Waiting:            int(s.waiting.InUse()),
		Connections:        int(s.connections.Pool.InUse()),
	}
}

// Shutdown refuses the calls that are waiting, ends the standing streams and lets
// forwarded calls finish. If ctx ends first it cuts them short and returns the
// context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.startDraining()
	err := s.http.Shutdown(ctx)
	_ = s.http.Close() // Only the listener can fail to close, and Shutdown has closed it.
	s.running.Wait()
	s.transport.CloseIdleConnections()
	return err
}

// holder is whose allowance a connection takes. Unknown guests share one.
func (s *Server) holder(conn net.Conn) adapters.Identity {
	id, _ := s.identify(conn.RemoteAddr().String())
	return id
}

func (s *Server) identify(remote string) (adapters.Identity, bool) {
	source, _ := netip.ParseAddrPort(remote)
	return s.gate.Guests.Identify(source.Addr().Unmap().WithZone(""), "")
}
