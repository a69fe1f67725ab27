// Package model is the model adapter: a streaming reverse proxy that places a
// hold before each call to a model provider, and settles it with the usage in
// the reply.
//
// It promises that a refused call never reaches the provider, that an admitted
// one is settled exactly once, and that absent usage is never taken for none. It
// knows no prices, and logs no key, query, prompt or reply.
package model

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/slots"
	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/adapters/secrets"
)

const (
	maxConnections, maxGuestConnections = 8192, 2048
	maxHeaderBytes                      = 64 << 10
	headerTimeout, idleTimeout          = 30 * time.Second, 5 * time.Minute
)

// Config says where to listen and where to forward.
type Config struct {
	// Addr is the host and port to listen on. Port 0 picks a free one.
	Addr string
	// Upstreams maps a provider's name to its base URL. It replaces or adds to the
	// built-in ones, such as openai, anthropic and gemini.
	Upstreams map[string]string
	// AllowUnmetered lists the routes that may spend without being metered, each as
	// PROVIDER/PATH-PREFIX, PROVIDER or *.
	AllowUnmetered []string
	// SignBedrock lets every guest spend on this process's AWS credentials. Without it,
	// a request to Bedrock is signed again only if the guest signed it with the same key.
	SignBedrock bool
	Gate        adapters.Gate
	Log         zerolog.Logger
	// Secrets are put into the requests to the listener. Whoever calls [Proxy.Serve] sees to its own.
	Secrets *secrets.Keeper
	// Proxy is the way to providers. Without one, the proxy variables apply.
	Proxy adapters.UpstreamProxy
	// Transport reaches the providers, if it is not nil. It must report to
	// [net/http/httptrace] as an [http.Transport] does, or a call that fails after
	// it was sent counts as never sent.
	Transport http.RoundTripper
}

// Server is a running model adapter. It serves /PROVIDER/PATH.
type Server struct {
	proxy    *Proxy
	listener net.Listener
	http     *http.Server
	// stopWorking ends the requests in flight.
	stopWorking context.CancelFunc
	// running covers the accept loop and every connection's handlers.
	running sync.WaitGroup

	connections *slots.Conns[adapters.Identity]
}

// Listen binds cfg.Addr and starts serving.
func Listen(cfg Config) (*Server, error) {
	proxy, err := NewProxy(cfg)
	if err != nil {
		return nil, err
	}
	return listen(cfg.Addr, proxy)
}

func listen(addr string, proxy *Proxy) (*Server, error) {
	if proxy.gate.Guests == nil {
		return nil, errNoGate
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("listen for model calls on %q: %w", addr, err)
	}
	if name, loops := proxy.upstreams.reaching(addrPort(listener.Addr().String())); loops {
		_ = listener.Close()
		return nil, fmt.Errorf("the upstream of %s is the model adapter's own listener, so every call would loop; name the provider's URL", name)
	}
	working, stopWorking := context.WithCancel(context.Background())
	s := &Server{proxy: proxy, listener: listener, stopWorking: stopWorking}
	s.connections = &slots.Conns[adapters.Identity]{Pool: slots.New[adapters.Identity](maxConnections, maxGuestConnections), Holder: s.holder, Running: &s.running}
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.handle), ConnState: s.connections.Track, BaseContext: func(net.Listener) context.Context { return working },
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
	}
	s.running.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			proxy.log.Error().Err(err).Msg("the model adapter stopped listening")
		}
	})
	return s, nil
}

// Addr is the address that the listener is bound to.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	stats := s.proxy.Stats()
	stats.Connections, stats.ConnectionsRefused = int(s.connections.Pool.InUse()), s.connections.Refused()
	return stats
}

// Shutdown stops taking calls and lets those in flight finish. If ctx ends first
// it cuts them short and returns the context's error. Either way, every call has
// been handed to the gate to settle when it returns.
func (s *Server) Shutdown(ctx context.Context) error {
	err := s.http.Shutdown(ctx)
	s.stopWorking()
	_ = s.http.Close() // Only the listener can fail to close, and Shutdown has closed it.
	s.running.Wait()
	s.proxy.CloseIdleConnections()
	return err
}

// holder is whose allowance a connection takes. Unknown guests share one.
func (s *Server) holder(conn net.Conn) adapters.Identity {
	id, _ := s.proxy.gate.Guests.Identify(addrPort(conn.RemoteAddr().String()).Addr(), "")
	return id
}

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	// A websocket's handler outlives the tracking of its connection.
	s.running.Add(1)
	defer s.running.Done()
	provider, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	inner, target := *r, *r.URL
	inner.URL, target.Path = &target, strings.TrimPrefix(r.URL.Path, "/"+provider)
	target.RawPath = strings.TrimPrefix(r.URL.RawPath, "/"+provider)
	id, known := s.proxy.gate.Guests.Identify(addrPort(r.RemoteAddr).Addr(), "")
	x := s.proxy.begin(w, &inner, id, provider, s.proxy.upstreams[provider])
	switch {
	case !known:
		x.refuse(&s.proxy.count.refused, wire.Refusal{Status: http.StatusForbidden, Message: "this address is not that of a known guest"})
	case x.upstream == nil:
		x.reject(http.StatusNotFound, s.proxy.upstreams.missing(provider))
	case x.admitSecrets():
		x.serve()
	}
}

// addrPort parses a socket's address, and is the zero value for anything else.
func addrPort(text string) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(text)
	return netip.AddrPortFrom(parsed.Addr().Unmap().WithZone(""), parsed.Port())
}
