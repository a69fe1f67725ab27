// Package http is the HTTP adapter: a forward proxy for HTTP_PROXY and HTTPS_PROXY.
//
// It promises that nothing refused or still waiting reaches an upstream, that
// no byte leaves before it is judged, that the host, path and size it forwards are those that were judged, and that it
// dials only an address that it has classified. It logs no path, query or header.
package http

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/outbound"
	"github.com/weir/weir/adapters/internal/slots"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/adapters/secrets"
)

// Config says where to listen and what guests may be connected to.
type Config struct {
	// Addr is the host and port to listen on. Port 0 picks a free one.
	Addr string
	// Listener, if it is not nil, is served in place of Addr.
	Listener net.Listener
	// Direct catch the connections of programs that know of no proxy. Each is served as a
	// CONNECT to the address that it was made to, or to the name that NameOf has for that.
	Direct []net.Listener
	NameOf func(netip.Addr) (string, bool)
	Gate   adapters.Gate
	Log    zerolog.Logger
	// AllowPrivate lists the ranges that guests may reach although they are not public.
	AllowPrivate []netip.Prefix
	// AllowTCP lists the places to which a tunnel may carry any protocol, each as
	// HOST:PORT or *.DOMAIN:PORT. Such a tunnel is never read.
	AllowTCP []string
	// Own lists the listeners besides this one that no guest may reach, each as
	// HOST:PORT. Bind them first.
	Own []string
	// CA, if it is not nil, makes the adapter intercept TLS in tunnels.
	CA *CA
	// NoIntercept lists the hosts whose TLS is passed on unread all the same, each as HOST or *.DOMAIN.
	NoIntercept []string
	// Secrets are put into the requests that the adapter can read.
	Secrets *secrets.Keeper
	// Models meters the requests to model providers. Only its Upstreams and
	// AllowUnmetered, and SignBedrock, are used.
	Models model.Config
	// DNSUpstream is the resolver's host and optional port. Empty is the system's.
	DNSUpstream string
	// Proxy is the way to upstreams, on a host that has no direct one.
	Proxy adapters.UpstreamProxy
	// Resolve, if it is not nil, replaces every resolver.
	Resolve func(ctx context.Context, name string) ([]netip.Addr, error)
	// Dial, if it is not nil, makes every connection to an upstream.
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
}

// Server is a running HTTP adapter.
type Server struct {
	gate   adapters.Gate
	log    zerolog.Logger
	ca     *CA
	limits limits
	router *router
	models *models
	// transport dials only the addresses in a request's context.
	transport          *transports
	rawTargets, pinned targets
	secrets            *secrets.Keeper
	buffers            buffers

	listener net.Listener
	// tunnels hands the HTTP inside tunnels back to the one http.Server.
	tunnels *handover
	http    *http.Server
	// working ends to close every connection and end every request.
	working     context.Context
	stopWorking context.CancelFunc
	// running covers the accept loops and the handlers. Handlers join it under joining.
	running sync.WaitGroup
	joining sync.RWMutex

	connections       *slots.Pool[holder]
	requests, spooled *slots.Pool[adapters.Identity]
	count             counts
}

// silent takes the complaints of net/http, which could quote a URL.
var silent = log.New(io.Discard, "", 0)

// Listen binds cfg.Addr and starts serving.
func Listen(cfg Config) (*Server, error) { return listen(cfg, defaultLimits) }

func listen(cfg Config, limits limits) (_ *Server, err error) {
	if cfg.Gate.Engine == nil || cfg.Gate.Guests == nil {
		return nil, errors.New("the HTTP adapter's gate needs an engine and a way to identify guests")
	}
	s := &Server{
		gate: cfg.Gate, ca: cfg.CA, secrets: cfg.Secrets, limits: limits, router: newRouter(cfg),
		// A guest decides how often things go wrong, so it must not fill the log.
		log:         cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),
		connections: slots.New[holder](maxConnections, limits.guestConnections),
		requests:    slots.New[adapters.Identity](maxRequests, limits.guestRequests),
		spooled:     slots.New[adapters.Identity](maxSpooled, maxGuestSpooled),
	}
	if s.rawTargets, err = parseTargets(cfg.AllowTCP, true); err != nil {
		return nil, fmt.Errorf("the allowed TCP destination %w", err)
	}
	if s.pinned, err = parseTargets(cfg.NoIntercept, false); err != nil {
		return nil, fmt.Errorf("the host not to intercept %w", err)
	}
	s.transport = newTransports(func(ctx context.Context, _, _ string) (net.Conn, error) { return s.router.connect(ctx, routeOf(ctx)) }, s.router.dial)
	if s.models, err = newModels(cfg, s.transport, newTransports(outbound.Through(cfg.Proxy, s.router.dial), nil)); err != nil {
		return nil, err
	}
	if s.listener = cfg.Listener; s.listener == nil {
		if s.listener, err = net.Listen("tcp", cfg.Addr); err != nil {
			return nil, fmt.Errorf("listen for HTTP on %q: %w", cfg.Addr, err)
		}
	}
	if s.router.own, err = parseListeners(append([]string{s.Addr()}, cfg.Own...)); err != nil {
		_ = s.listener.Close()
		return nil, err
	}
	s.tunnels = newHandover(s.listener.Addr())
	s.working, s.stopWorking = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.handle), ErrorLog: silent, DisableGeneralOptionsHandler: true,
		BaseContext: func(net.Listener) context.Context { return s.working }, ConnContext: withConn,
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: limits.header, IdleTimeout: keepAlive, Protocols: new(http.Protocols),
	}
	s.http.Protocols.SetHTTP1(true)
	s.http.Protocols.SetHTTP2(true)
	s.http.Protocols.SetUnencryptedHTTP2(true)
	listeners := []net.Listener{doorway{s.listener, s}, s.tunnels}
	for _, l := range cfg.Direct {
		listeners = append(listeners, doorway{directListener{l, cfg.NameOf}, s})
	}
	for _, l := range listeners {
		s.running.Go(func() {
			if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
				cfg.Log.Error().Err(err).Msg("the HTTP adapter stopped listening")
			}
		})
	}
	return s, nil
}

// Addr is the address that the listener is bound to.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Shutdown stops taking requests and lets those in flight finish, then closes
// opaque tunnels and websockets. If ctx ends first it cuts the requests short and
// returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	err := s.http.Shutdown(ctx)
	s.joining.Lock()
	s.stopWorking()
	s.joining.Unlock()
	s.running.Wait()
	s.transport.CloseIdleConnections()
	s.models.named.CloseIdleConnections()
	return err
}

// join makes Shutdown wait for the caller, unless it is too late for that.
func (s *Server) join() bool {
	s.joining.RLock()
	defer s.joining.RUnlock()
	if s.working.Err() != nil {
		return false
	}
	s.running.Add(1)
	return true
}
