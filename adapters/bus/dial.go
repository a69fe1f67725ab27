package bus

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
)

const (
	reconnectWait = 250 * time.Millisecond
	// A server that misses two pings, or takes no bytes for as long, is gone.
	pingInterval = 5 * time.Second
	// With other servers to go to, giving up on a silent one costs little.
	clusterPingInterval = 750 * time.Millisecond
)

func dial(cfg Config) (*link, error) {
	where := "in this process"
	var servers []string
	if cfg.InProcess == nil {
		urls, hosts, err := splitURLs(cfg.URL)
		if err != nil {
			return nil, err
		}
		servers, where = urls, "at "+strings.Join(hosts, ", ")
	}
	opts, err := natsOptions(cfg, servers)
	if err != nil {
		return nil, err
	}
	l := newLink(opts.InboxPrefix)
	l.follow(&opts)
	if l.conn, err = opts.Connect(); err != nil {
		return nil, fmt.Errorf("connect to the bus %s: %w", where, classify(err))
	}
	if err := l.listen(cfg.Timeout); err != nil {
		l.conn.Close()
		return nil, fmt.Errorf("connect to the bus %s: %w", where, classify(err))
	}
	return l, nil
}

func natsOptions(cfg Config, servers []string) (nats.Options, error) {
	list := []nats.Option{
		nats.Name("weir " + cfg.Corp + "." + cfg.Origin),
		nats.CustomInboxPrefix(nats.InboxPrefix + cfg.Corp + "." + cfg.Origin),
		nats.Token(cfg.Token),
		nats.InProcessServer(cfg.InProcess),
		nats.Timeout(max(cfg.Timeout, nats.DefaultTimeout)),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(reconnectWait),
		nats.IgnoreAuthErrorAbort(),
		nats.PingInterval(pingInterval),
		nats.FlusherTimeout(2 * pingInterval),
		nats.ReconnectOnFlusherError(),
		nats.PermissionErrOnSubscribe(true),
	}
	if len(servers) > 1 {
		list = append(list, nats.PingInterval(clusterPingInterval))
	}
	if cfg.CredsFile != "" {
		list = append(list, nats.UserCredentials(cfg.CredsFile))
	}
	if cfg.TLSCA != "" {
		list = append(list, nats.RootCAs(cfg.TLSCA))
	}
	if (cfg.TLSCert == "") != (cfg.TLSKey == "") {
		return nats.Options{}, errors.New("a TLS client certificate needs both its certificate file and its key file")
	}
	if cfg.TLSCert != "" {
		list = append(list, nats.ClientCert(cfg.TLSCert, cfg.TLSKey))
	}
	opts := nats.GetDefaultOptions()
	for _, apply := range append(list, cfg.Options...) {
		if err := apply(&opts); err != nil {
			return nats.Options{}, fmt.Errorf("set up the bus connection: %w", err)
		}
	}
	opts.Servers = servers
	// A request delivered after its caller was refused would still be charged.
	opts.ReconnectBufSize = -1
	return opts, nil
}

// splitURLs checks a list of servers before NATS does, because its errors quote
// the text, password included. The hosts are safe to show.
func splitURLs(list string) (servers, hosts []string, err error) {
	for server := range strings.SplitSeq(list, ",") {
		if server = strings.TrimSuffix(strings.TrimSpace(server), "/"); server == "" {
			continue
		}
		full, hasSecret := server, strings.Contains(server, "@")
		if !strings.Contains(server, "://") {
			full = "nats://" + server
		}
		u, err := url.Parse(full)
		// An unescaped slash or comma turns the start of a secret into a host name.
		if err != nil || u.Hostname() == "" || hasSecret && (u.User == nil || strings.Count(server, "@") > 1 || len(servers) > 0 && full != server) {
			return nil, nil, errors.New("the bus URL is not valid (write it like nats://host:4722, and percent-encode a password)")
		}
		servers, hosts = append(servers, server), append(hosts, u.Host)
	}
	if len(servers) == 0 {
		return nil, nil, errors.New("no bus URL is set (write it like nats://host:4722)")
	}
	return servers, hosts, nil
}

// classify sorts a NATS error into this package's. What it does not know stays
// as it is, and so fails closed.
func classify(err error) error {
	_, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case isDenial(err):
		return fmt.Errorf("%w: %w", ErrDenied, err)
	case errors.Is(err, nats.ErrReconnectBufExceeded):
		return errDisconnected
	case errors.Is(err, nats.ErrConnectionClosed):
		return ErrClosed
	case isNetwork, errors.Is(err, nats.ErrNoServers), errors.Is(err, nats.ErrTimeout),
		errors.Is(err, io.EOF), errors.Is(err, io.ErrClosedPipe):
		return fmt.Errorf("%w: %w", adapters.ErrUnreachable, err)
	default:
		return err
	}
}

// isDenial counts every failed TLS handshake, because a server that rejects a
// certificate may look like one that hung up.
func isDenial(err error) bool {
	for _, denial := range []error{
		nats.ErrAuthorization, nats.ErrAuthExpired, nats.ErrAuthRevoked, nats.ErrAccountAuthExpired,
		nats.ErrPermissionViolation, nats.ErrTLS,
	} {
		if errors.Is(err, denial) {
			return true
		}
	}
	// Under TLS 1.3 the alert for a bad certificate comes after the handshake.
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "remote error"
}
