package model

import (
	"errors"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/slots"
	"github.com/weir/weir/adapters/model/internal/recall"
	"github.com/weir/weir/adapters/secrets"
)

const (
	maxRequests, maxGuestRequests = 4096, 1024
	// A metered request's body is in memory for as long as its call runs.
	maxBodyBytes, maxGuestBodyBytes = 1 << 30, 256 << 20
)

var errNoGate = errors.New("the model adapter's gate needs an engine and a way to identify guests")

// Stats counts what the adapter has done. No verdict depends on them.
type Stats struct {
	// Requests counts the requests received, and the calls on websockets. Each that is
	// no longer in flight is also in exactly one of the next six.
	Requests uint64
	// Metered were admitted with a hold. Free passed without one because they cost
	// nothing, and Unmetered because the operator allows it.
	Metered, Free, Unmetered uint64
	// Refused were not allowed by the engine, came from an unknown guest, or could
	// not have been metered.
	Refused uint64
	// Invalid were malformed, ambiguous or too large.
	Invalid uint64
	// Overloaded came while too many others, or too many bytes, were in flight.
	Overloaded uint64
	// Estimated counts the calls settled without the provider's own figures.
	Estimated uint64
	// Unsettled counts the settlements that the gate would not take.
	Unsettled uint64
	// UpstreamFailures counts the requests that got no reply, or only part of one.
	UpstreamFailures uint64
	// ConnectionsRefused counts connections closed for being too many.
	ConnectionsRefused uint64
	// InFlight and Connections are the requests and connections open now, and
	// BodyBytes the size of the request bodies in memory.
	InFlight, Connections int
	BodyBytes             int64
	// Remembered is the number of guests whose latest calls are remembered.
	Remembered int
}

// Proxy meters the calls that some listener hands it. It is safe for concurrent use.
type Proxy struct {
	gate      adapters.Gate
	upstreams upstreams
	unmetered allowances
	transport http.RoundTripper
	secrets   *secrets.Keeper
	log       zerolog.Logger

	signBedrock bool

	// maxBody bounds a metered request, both as sent and once decoded.
	maxBody int64
	// renewEvery leaves a ten-minute hold two more tries if a renewal fails.
	renewEvery time.Duration
	// linger is how long a reply is read on, for its usage, after the client has gone.
	linger time.Duration
	now    func() time.Time

	memory           *recall.Memory
	requests, bodies *slots.Pool[adapters.Identity]
	count            struct {
		requests, metered, free, unmetered, refused, invalid, overloaded atomic.Uint64
		estimated, unsettled, upstreamFailures                           atomic.Uint64
	}
}

// NewProxy returns a proxy without a listener. It uses neither cfg.Addr nor the gate's Guests.
func NewProxy(cfg Config) (*Proxy, error) {
	if cfg.Gate.Engine == nil {
		return nil, errNoGate
	}
	p := &Proxy{
		gate: cfg.Gate, transport: cfg.Transport, signBedrock: cfg.SignBedrock,
		// A guest decides how often things go wrong, so it must not fill the log.
		log:     cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),
		maxBody: 64 << 20, renewEvery: 3 * time.Minute, linger: time.Second, now: time.Now, memory: recall.New(),
		requests: slots.New[adapters.Identity](maxRequests, maxGuestRequests), bodies: slots.New[adapters.Identity](maxBodyBytes, maxGuestBodyBytes),
	}
	var err error
	if p.upstreams, err = parseUpstreams(cfg.Upstreams); err != nil {
		return nil, err
	}
	if p.unmetered, err = parseAllowances(cfg.AllowUnmetered, p.upstreams); err != nil {
		return nil, err
	}
	if p.transport == nil {
		p.transport = newTransport(cfg.Proxy)
	}
	if p.secrets = cfg.Secrets; p.secrets != nil {
		p.transport = withSecrets{p.transport}
	}
	return p, nil
}

// Serve answers one request of a guest, whose path is the provider's own, from
// that path under upstream. Call it from an [http.Server]'s handler: when a reply
// breaks off, it panics with [http.ErrAbortHandler] so that the client sees the break.
// It makes no http.request event, which is for the caller to make.
func (p *Proxy) Serve(w http.ResponseWriter, r *http.Request, id adapters.Identity, provider string, upstream *url.URL) {
	x := p.begin(w, r, id, provider, upstream)
	x.judged = true
	x.serve()
}

// CloseIdleConnections closes the connections to providers that no call is using.
func (p *Proxy) CloseIdleConnections() {
	(&http.Client{Transport: p.transport}).CloseIdleConnections()
}

// Stats returns the counts so far. Those of connections are zero.
func (p *Proxy) Stats() Stats {
	c := &p.count
	return Stats{
		Requests: c.requests.Load(), Metered: c.metered.Load(), Free: c.free.Load(), Unmetered: c.unmetered.Load(),
		Refused: c.refused.Load(), Invalid: c.invalid.Load(), Overloaded: c.overloaded.Load(),
		Estimated: c.estimated.Load(), Unsettled: c.unsettled.Load(), UpstreamFailures: c.upstreamFailures.Load(),
		InFlight: int(p.requests.InUse()), BodyBytes: p.bodies.InUse(), Remembered: p.memory.Guests(),
	}
}
