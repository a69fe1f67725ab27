// Package guard enforces decisions on inbound HTTP and WebSocket traffic. [New]
// gives net/http middleware, and [Listen] puts the same [Guard] in a reverse
// proxy or behind a forward-auth endpoint.
//
// It promises that a refused request never reaches the application, that a client
// chooses neither its address nor its identity, and that each denial is logged
// once, with nothing that the client wrote.
package guard

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/guard/internal/clientaddr"
	"github.com/weir/weir/events"
)

// Config is what every form of the guard needs.
type Config struct {
	// Gate is the way to the engine. Its Guests are not used: all inbound traffic
	// belongs to the profile and VM of Identity.
	Gate     adapters.Gate
	Identity adapters.Identity
	Log      zerolog.Logger
	// TrustedProxies are the peers whose X-Forwarded-For is read. The client is
	// its rightmost entry that is not one of them.
	TrustedProxies []netip.Prefix
	// TrustXForwardedFor believes the leftmost entry from any peer, which lets a
	// client choose its address unless a proxy in front overwrites the header.
	TrustXForwardedFor bool
	// Describe adds what the application knows to a caller whose address is set.
	// It runs before each request is decided, and may be nil.
	Describe func(*http.Request, *Caller)
	// Heartbeat is the time between pings on a WebSocket: 30 seconds when zero.
	Heartbeat time.Duration
}

// Caller is who is behind a request. Rules give each user, client id and tenant
// an allowance of its own, so set those only once they are verified.
type Caller struct {
	// Addr is the event's client_ip. It is the zero address when unknown.
	Addr netip.Addr
	// User is the event's user, and Tenant its label "tenant".
	User, Tenant string
	// ClientID is the event's credential. Pass a secret through [events.Digest].
	ClientID string
	Labels   map[string]string
}

// With returns a copy of the caller that has one more label.
func (c Caller) With(label, value string) Caller {
	labels := make(map[string]string, len(c.Labels)+1)
	maps.Copy(labels, c.Labels)
	labels[label], c.Labels = value, labels
	return c
}

type callerKey struct{}

// CallerOf returns the caller of a request that has passed through [Guard.Wrap].
func CallerOf(r *http.Request) Caller {
	c, _ := r.Context().Value(callerKey{}).(Caller)
	return c
}

// Guard asks the engine about inbound traffic. It is safe for concurrent use.
// It never waits for a person: an ask refuses, and its approval admits the retry.
type Guard struct {
	cfg   Config
	trust clientaddr.Trust
	// denials counts the log lines of denials.
	denials atomic.Uint64
}

// New returns a guard.
func New(cfg Config) (*Guard, error) {
	switch {
	case cfg.Gate.Engine == nil:
		return nil, errors.New("the guard's gate needs an engine")
	case cfg.Heartbeat < 0:
		return nil, errors.New("the guard's heartbeat is negative")
	}
	cfg.Heartbeat = cmp.Or(cfg.Heartbeat, 30*time.Second)
	return &Guard{cfg: cfg, trust: clientaddr.Trust{Proxies: slices.Clone(cfg.TrustedProxies), Anyone: cfg.TrustXForwardedFor}}, nil
}

// Wrap returns a handler that passes next only the requests that are admitted.
func (g *Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := g.caller(r)
		d := g.request(r.Context(), c, requestOf(r))
		if !d.Allowed() {
			Refuse(w, d)
			return
		}
		setQuota(w.Header(), d.Quota)
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, c)))
	})
}

// Signal reports a fact, such as a failed login. It is sent even if ctx has
// ended, so that hanging up does not erase it. Most callers ignore the decision.
func (g *Guard) Signal(ctx context.Context, c Caller, name string, value float64) events.Decision {
	d := g.signal(ctx, c, name, value)
	if d.Error != "" {
		g.cfg.Log.Warn().Str("error", d.Error).Msg("a signal was not recorded")
	}
	return d
}

// Check sends a signal as a question, such as login.attempt, whose refusal the
// application obeys and which is therefore logged as a denial.
func (g *Guard) Check(ctx context.Context, c Caller, name string) events.Decision {
	return g.logged(c, events.SignalReport, g.signal(ctx, c, name, 0))
}

// Call decides an action inside the application, such as an RPC. Rules see a
// plugin.call whose name is "rpc" and whose operation is the method.
func (g *Guard) Call(ctx context.Context, c Caller, method string) events.Decision {
	e := &events.SecurityEvent{Type: events.PluginCall, Plugin: &events.Plugin{Name: "rpc", Operation: method}}
	return g.logged(c, e.Type, g.decide(ctx, c, e))
}

func (g *Guard) caller(r *http.Request) Caller {
	c := Caller{Addr: g.trust.Client(clientaddr.Parse(r.RemoteAddr), r.Header.Values("X-Forwarded-For")), Labels: map[string]string{}}
	if g.cfg.Describe != nil {
		g.cfg.Describe(r, &c)
	}
	return c
}

func requestOf(r *http.Request) events.HTTP {
	return events.HTTP{Method: r.Method, Host: r.Host, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Bytes: max(r.ContentLength, 0)}
}

func (g *Guard) request(ctx context.Context, c Caller, request events.HTTP) events.Decision {
	// The engine would call this an error, in words that quote the header.
	if _, _, err := events.NormalizeHost(request.Host); err != nil {
		return g.turnAway(c, http.StatusBadRequest, "the host is not valid")
	}
	request.Query = strings.ToValidUTF8(request.Query, "\uFFFD")
	return g.logged(c, events.HTTPRequest, g.decide(ctx, c, &events.SecurityEvent{Type: events.HTTPRequest, HTTP: &request}))
}

func (g *Guard) signal(ctx context.Context, c Caller, name string, value float64) events.Decision {
	return g.decide(context.WithoutCancel(ctx), c, &events.SecurityEvent{Type: events.SignalReport, Signal: &events.Signal{Name: name, Value: value}})
}

func (g *Guard) decide(ctx context.Context, c Caller, e *events.SecurityEvent) events.Decision {
	if c.Tenant != "" {
		c = c.With(tenantLabel, c.Tenant)
	}
	e.User, e.Credential, e.Labels, e.ClientIP = c.User, c.ClientID, c.Labels, c.address()
	return g.cfg.Gate.DecideNow(ctx, g.cfg.Identity, e)
}

func (c Caller) address() string {
	if !c.Addr.IsValid() {
		return ""
	}
	return c.Addr.String()
}
