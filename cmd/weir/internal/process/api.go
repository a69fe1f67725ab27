package process

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/events"
)

// listenForAPI returns nil for an address of off. Until serveHTTP, callers wait.
func (p *Process) listenForAPI(addr string) (net.Listener, error) {
	if isOff(addr) {
		return nil, nil
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("--api: %w", err)
	}
	p.onClose(func() { _ = listener.Close() }) // serveHTTP closes it, but a start may fail before that
	p.endpoints["api"] = listener.Addr().String()
	return listener, nil
}

// maxAPIConnections keeps the API from taking the descriptors that the bus and the
// ledger need. Further connections wait in the listener's backlog.
const maxAPIConnections = 4096

func (p *Process) serveHTTP(listener net.Listener, handler http.Handler) {
	if listener == nil {
		return
	}
	listener = netutil.LimitListener(listener, maxAPIConnections)
	server := &http.Server{Handler: handler, MaxHeaderBytes: 64 << 10, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			p.log.Error().Err(err).Msg("the API has stopped")
		}
	}()
	p.onStop(func(ctx context.Context) error {
		if server.Shutdown(ctx) != nil {
			return server.Close()
		}
		return nil
	})
}

// startConsole comes before the bus, so that it misses no detection.
func (s *server) startConsole() {
	s.console = api.NewConsole(s.engine, s.cfg.Target.Data)
	if !isOff(s.cfg.API) {
		s.background(s.console.Run)
	}
}

// withConsole adds the console to the engine's observer, which may be nil. The console
// is made after the engine, but before anything that brings events.
func (s *server) withConsole(observe func(*events.SecurityEvent)) func(*events.SecurityEvent) {
	if isOff(s.cfg.API) {
		return observe
	}
	return func(ev *events.SecurityEvent) {
		s.console.Observe(ev)
		if observe != nil {
			observe(ev)
		}
	}
}

// shortToken is the length under which a token may be within reach of guessing.
const shortToken = 16

func (s *server) serveAPI(listener net.Listener) {
	if listener == nil {
		return
	}
	export(s.Process, func() *api.Console { return s.console })
	s.serveHTTP(listener, api.Handler(api.Config{
		Engine: s.engine, Console: s.console, Token: s.token, Hosts: s.cfg.APIHosts, Checks: s.checks, Metrics: s.metrics,
	}))
	if len(s.token) < shortToken {
		s.log.Warn().Msgf("the operator token is short enough to guess; use %d random characters or more", shortToken)
	}
	addr := strings.TrimPrefix(localURL(listener.Addr().String(), false), "nats://")
	s.log.Info().Str("link", "http://"+addr+s.console.SignInPath()).Msg("open the console; the link signs in once, within 15 minutes")
}
