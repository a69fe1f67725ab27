package bus

import (
	"errors"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
)

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func TestDisconnectionRefusesAtOnceAndNothingStaleIsDelivered(t *testing.T) {
	s := startNATS(t, server.Options{})
	port, wire := portOf(s), tap(t, s)
	back, mayReconnect := make(chan struct{}, 1), make(chan struct{})
	c := connect(t, s, Config{Options: []nats.Option{
		nats.ReconnectBufSize(1 << 20),
		nats.ReconnectHandler(func(*nats.Conn) { notify(back) }),
		holdReconnects(mayReconnect),
	}})
	inFlight := start(t, c, signal("in flight"))
	next(t, wire)
	s.Shutdown()
	next(t, inFlight).wantFailure(t, adapters.ErrUnreachable)
	next(t, start(t, c, signal("stale"))).wantFailure(t, adapters.ErrUnreachable)
	if err := c.Observe(t.Context(), signal("stale")); !errors.Is(err, adapters.ErrUnreachable) {
		t.Errorf("Observe returned %v", err)
	}

	wire = tap(t, startNATS(t, server.Options{Port: port}))
	close(mayReconnect)
	next(t, back)
	done := start(t, c, signal("fresh"))
	allow(t, next(t, wire))
	next(t, done).wantAllowed(t, "fresh")
}

// holdReconnects keeps a client away until the test has set up the next server.
func holdReconnects(until <-chan struct{}) nats.Option {
	return nats.CustomReconnectDelay(func(int) time.Duration {
		select {
		case <-until:
		case <-time.After(patience):
		}
		return time.Millisecond
	})
}

func TestCredentialRejectedOnReconnectFailsClosedUntilAccepted(t *testing.T) {
	s := startNATS(t, server.Options{Authorization: "old"})
	port := portOf(s)
	denied, absent, back := make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{}, 1)
	wasDenied := false
	c := connect(t, s, Config{Token: "old", Options: []nats.Option{
		nats.ReconnectWait(time.Millisecond),
		nats.ReconnectHandler(func(*nats.Conn) { notify(back) }),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) {
			if errors.Is(err, nats.ErrAuthorization) {
				wasDenied = true
				notify(denied)
			} else if wasDenied {
				notify(absent)
			}
		}),
	}})
	s.Shutdown()
	s = startNATS(t, server.Options{Port: port, Authorization: "new"})
	for range 3 {
		next(t, denied)
	}
	next(t, start(t, c, signal("a"))).wantFailure(t, ErrDenied)
	s.Shutdown()
	next(t, absent)
	next(t, start(t, c, signal("a"))).wantFailure(t, ErrDenied)

	wire := tap(t, startNATS(t, server.Options{Port: port, Authorization: "old"}), nats.Token("old"))
	next(t, back)
	done := start(t, c, signal("a"))
	allow(t, next(t, wire))
	next(t, done).wantAllowed(t, "a")
}

func TestHostMayStartBeforeTheBus(t *testing.T) {
	s := startNATS(t, server.Options{})
	url, port := s.ClientURL(), portOf(s)
	s.Shutdown()
	if _, err := Connect(Config{URL: url}); !errors.Is(err, adapters.ErrUnreachable) {
		t.Fatalf("Connect returned %v", err)
	}
	up := make(chan struct{}, 1)
	c, err := Connect(Config{URL: url, Timeout: patience, Options: []nats.Option{
		nats.RetryOnFailedConnect(true), nats.ConnectHandler(func(*nats.Conn) { notify(up) }),
	}})
	must(t, err)
	defer c.Close()
	next(t, start(t, c, signal("early"))).wantFailure(t, adapters.ErrUnreachable)
	wire := tap(t, startNATS(t, server.Options{Port: port}))
	next(t, up)
	done := start(t, c, signal("a"))
	allow(t, next(t, wire))
	next(t, done).wantAllowed(t, "a")
}

func TestCredentialLimitedToOneOrigin(t *testing.T) {
	s := startNATS(t, server.Options{Users: []*server.User{
		{Username: "engine", Password: "secret"},
		{Username: "host", Password: "secret", Permissions: &server.Permissions{
			Publish:   &server.SubjectPermission{Allow: []string{"weir.v1.decide.acme.one"}},
			Subscribe: &server.SubjectPermission{Allow: []string{"_INBOX.acme.one.>", "_INBOX.acme.mute.>"}},
		}},
	}})
	wire, host := tap(t, s, nats.UserInfo("engine", "secret")), []nats.Option{nats.UserInfo("host", "secret")}
	c := connect(t, s, Config{Corp: "acme", Origin: "one", Options: host})
	done := start(t, c, signal("a"))
	msg := next(t, wire)

	if err := c.Admin(t.Context(), "counters", nil, nil); !errors.Is(err, ErrDenied) {
		t.Errorf("Admin returned %v", err)
	}
	feed, err := c.WatchDetections(t.Context(), Filter{AllCorps: true})
	must(t, err)
	for _, err = range feed {
		break
	}
	if !errors.Is(err, ErrDenied) {
		t.Errorf("the feed gave %v", err)
	}
	allow(t, msg)
	next(t, done).wantAllowed(t, "a")

	next(t, start(t, connect(t, s, Config{Corp: "acme", Origin: "mute", Options: host}), signal("a"))).wantFailure(t, ErrDenied)
	if _, err := Connect(Config{URL: s.ClientURL(), Corp: "acme", Origin: "two", Options: host}); !errors.Is(err, ErrDenied) {
		t.Errorf("with another origin's inbox, Connect returned %v", err)
	}
}

func TestConnectErrorsHoldNoSecret(t *testing.T) {
	addr := startNATS(t, server.Options{Authorization: "right"}).Addr().String()
	for _, tt := range []struct {
		cfg  Config
		want string
	}{
		{Config{URL: addr, Token: "s3cr3t"}, "denied access"},
		{Config{URL: "nats://s3cr3t@" + addr}, "denied access"},
		{Config{URL: "nats://user:s3cr3t@" + addr}, "at " + addr},
		{Config{URL: "nats://user:s3cr3t%zz@" + addr}, "not valid"},
		{Config{URL: "nats://user:s3cr3t/x@" + addr}, "not valid"},
		{Config{Token: "s3cr3t"}, "no bus URL"},
		{Config{URL: addr, Corp: "a.b"}, "corp"},
		{Config{URL: addr, Origin: "*"}, "origin"},
		{Config{URL: addr, Timeout: -1}, "negative"},
		{Config{URL: addr, TLSCert: "cert.pem"}, "key file"},
		{Config{URL: addr, CredsFile: "missing.creds"}, "missing.creds"},
	} {
		_, err := Connect(tt.cfg)
		if err == nil || !strings.Contains(err.Error(), tt.want) || strings.Contains(err.Error(), "s3cr3t") || errors.Is(err, adapters.ErrUnreachable) {
			t.Errorf("%+v: got %v, want an error with %q", tt.cfg, err, tt.want)
		}
	}
	for _, url := range []string{"nats://s3cr3t/x@" + addr, "nats://s3cr3t,x@" + addr} {
		if _, hosts, err := splitURLs(url); err == nil {
			t.Errorf("%s names the hosts %v", url, hosts)
		}
	}
}

func TestNeedsNeitherCgoNorTheNATSServer(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}} {{.CgoFiles}}{{end}}", ".").Output()
	must(t, err)
	for line := range strings.Lines(string(out)) {
		if strings.Contains(line, "nats-server") || !strings.HasSuffix(line, " []\n") {
			t.Errorf("the client depends on %s", line)
		}
	}
}
