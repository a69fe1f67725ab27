package main

import (
	"net"
	"os"
	"strings"
	"sync/atomic"

	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
)

// shortToken is the length under which a token may be within reach of guessing.
const shortToken = 16

// compileRules adds the rule that limits failed sign-ins to the user's rules.
func (s *server) compileRules() (*rules.Set, error) {
	files, err := s.source.read()
	if err != nil {
		return nil, err
	}
	return rules.Compile(append(files.Rules, api.SignInRule()), os.LookupEnv)
}

// startConsole comes before the bus, so that it misses no detection.
func (s *server) startConsole() {
	s.console = api.NewConsole(s.engine, *s.nats.data)
	if *s.api != off {
		s.background(s.console.Run)
		gauge(s.process, "weir_console_sessions", "Browsers that are signed in.", s.console.Sessions)
	}
}

func (s *server) serveAPI(listener net.Listener) {
	if listener == nil {
		return
	}
	var overloaded atomic.Int64
	count(s.process, "weir_api_overloaded_total", "Requests to decide that were refused because too many were waiting.", overloaded.Load)
	s.serveHTTP(listener, api.Handler(api.Config{
		Engine: s.engine, Console: s.console, Token: s.token, Hosts: s.apiHosts, Checks: s.checks, Metrics: s.metrics,
		OnOverload: func() { overloaded.Add(1) },
	}))
	if len(s.token) < shortToken {
		s.log.Warn().Msgf("the operator token is short enough to guess; use %d random characters or more", shortToken)
	}
	addr := strings.TrimPrefix(localURL(listener.Addr().String(), false), "nats://")
	s.log.Info().Str("link", "http://"+addr+s.console.SignInPath()).Msg("open the console; the link signs in once, within 15 minutes")
}
