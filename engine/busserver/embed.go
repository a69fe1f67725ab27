package busserver

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

const (
	maxPayload = 4 * events.MaxEventBytes
	// handshakeSeconds is how long a client has for TLS, and then for its token.
	handshakeSeconds = 5
)

// EmbedConfig describes the NATS server that runs inside the engine's process.
type EmbedConfig struct {
	// Addr is the host and port to listen on. Port 0 picks a free one, and "off"
	// leaves only in-process connections.
	Addr string
	// Token is the operator's. Every client needs it or a host's, also those in
	// this process.
	Token string
	// Hosts, if not nil, may connect with their own tokens.
	Hosts *Hosts
	// TLSCert and TLSKey are PEM files. With them, a network client must use TLS.
	TLSCert, TLSKey string
	Log             zerolog.Logger
}

// Embedded is a running NATS server. It installs no signal handlers.
type Embedded struct {
	nats *server.Server
	addr string
}

// Embed starts a NATS server, which takes connections by the time it returns.
func Embed(cfg EmbedConfig) (*Embedded, error) {
	opts, err := embedOptions(cfg)
	if err != nil {
		return nil, err
	}
	s, err := server.NewServer(opts)
	if err != nil {
		return nil, fmt.Errorf("start the bus: %w", err)
	}
	if cfg.Hosts != nil {
		cfg.Hosts.nats = s
	}
	log := &natsLog{log: cfg.Log, token: cfg.Token}
	s.SetLogger(log, false, false)
	// Start returns once it has tried to listen, and tells only the log how that went.
	s.Start()
	e := &Embedded{nats: s, addr: "off"}
	if fatal := log.fatal.Load(); fatal != nil {
		e.Shutdown()
		return nil, fmt.Errorf("start the bus on %s: %w", cfg.Addr, *fatal)
	}
	if !opts.DontListen {
		e.addr = s.Addr().String()
	}
	return e, nil
}

func embedOptions(cfg EmbedConfig) (*server.Options, error) {
	if cfg.Token == "" {
		return nil, errors.New("the bus needs a token: it never runs without authentication")
	}
	opts := &server.Options{
		ServerName:                 "weir",
		DontListen:                 cfg.Addr == "off",
		NoSigs:                     true,
		NoSystemAccount:            true,
		MaxPayload:                 maxPayload,
		AuthTimeout:                handshakeSeconds,
		TLSTimeout:                 handshakeSeconds,
		CustomClientAuthentication: authenticator{sha256.Sum256([]byte(cfg.Token)), cfg.Hosts},
	}
	if !opts.DontListen {
		host, digits, splitErr := net.SplitHostPort(cfg.Addr)
		port, portErr := strconv.ParseUint(digits, 10, 16)
		if splitErr != nil || portErr != nil {
			return nil, fmt.Errorf("the bus address %q is not a host and port (write it like 127.0.0.1:4722, or off)", cfg.Addr)
		}
		opts.Host, opts.Port = host, cmp.Or(int(port), server.RANDOM_PORT)
	}
	if (cfg.TLSCert == "") != (cfg.TLSKey == "") {
		return nil, errors.New("the bus needs both a certificate file and a key file for TLS")
	}
	if cfg.TLSCert != "" {
		cert, err := tls.LoadX509KeyPair(cfg.TLSCert, cfg.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("load the bus's TLS certificate: %w", err)
		}
		opts.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
	}
	return opts, nil
}

// Addr is the host and port that the server listens on, or "off".
func (e *Embedded) Addr() string { return e.addr }

// InProcessConn connects without a socket. It makes Embedded a
// [github.com/nats-io/nats.go.InProcessConnProvider].
func (e *Embedded) InProcessConn() (net.Conn, error) { return e.nats.InProcessConn() }

// Shutdown disconnects every client and waits for the server to stop.
func (e *Embedded) Shutdown() {
	e.nats.Shutdown()
	e.nats.WaitForShutdown()
}

// authenticator decides who may connect. It compares digests, so the time that
// takes tells nothing of the token, not even its length.
type authenticator struct {
	operator [sha256.Size]byte
	hosts    *Hosts
}

func (a authenticator) Check(client server.ClientAuthentication) bool {
	offered := sha256.Sum256([]byte(client.GetOpts().Token))
	return subtle.ConstantTimeCompare(offered[:], a.operator[:]) == 1 || a.hosts.admit(client, offered)
}

// natsLog passes the server's messages on. Its notices are of no use to an
// operator of Weir, so they become debug lines.
type natsLog struct {
	log   zerolog.Logger
	token string
	fatal atomic.Pointer[error]
}

var hostToken = lazy.Regexp(`weir-host\.\S+`)

func (l *natsLog) write(level zerolog.Level, format string, args []any) {
	if line := l.log.WithLevel(level); line.Enabled() {
		// A protocol error quotes what the client sent.
		text := strings.ReplaceAll(fmt.Sprintf(format, args...), l.token, "[redacted]")
		line.Msg("nats: " + hostToken.ReplaceAllString(text, "[redacted]"))
	}
}

func (l *natsLog) Tracef(format string, args ...any)  { l.write(zerolog.TraceLevel, format, args) }
func (l *natsLog) Debugf(format string, args ...any)  { l.write(zerolog.TraceLevel, format, args) }
func (l *natsLog) Noticef(format string, args ...any) { l.write(zerolog.DebugLevel, format, args) }
func (l *natsLog) Warnf(format string, args ...any)   { l.write(zerolog.WarnLevel, format, args) }
func (l *natsLog) Errorf(format string, args ...any)  { l.write(zerolog.WarnLevel, format, args) }

// Fatalf keeps the failure for Embed to return, as the original error if the
// message has one.
func (l *natsLog) Fatalf(format string, args ...any) {
	l.write(zerolog.DebugLevel, format, args)
	fatal := fmt.Errorf(format, args...)
	for _, arg := range args {
		if err, ok := arg.(error); ok {
			fatal = err
		}
	}
	l.fatal.CompareAndSwap(nil, &fatal)
}
