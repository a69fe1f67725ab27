// Package api serves the engine to operators: over HTTP, as a web console, and as
// the operations behind weir.v1.admin on the bus.
//
// It promises that everything but /healthz and the sign-in page needs the
// operator's token or a session, that no other site can use a browser's session,
// and that no live view reads the ledger.
package api

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

const (
	// maxBody is the size of the largest request body.
	maxBody = 8 << 20
	// defaultListed is how many rows a listing gives when it is not told.
	defaultListed = 100
)

// Config is what the API serves.
type Config struct {
	// Engine is nil on a host, which serves only its health and metrics.
	Engine *engine.Engine
	// Console, if not nil, adds the web console and signing in to it. The engine's
	// rules must then include [SignInRule].
	Console *Console
	// Token is the bearer token. Without one, nobody is let in.
	Token string
	// Hosts are the names that the console may be reached by, beside localhost and
	// IP addresses.
	Hosts   []string
	Checks  []Check
	Metrics prometheus.Gatherer
	// OnOverload, if not nil, is called for each request that there is no room for.
	OnOverload func()
}

// Handler returns the API's routes.
func Handler(cfg Config) http.Handler {
	door := newDoor(cfg)
	public, private := door.routes(cfg)
	inner, outer := http.NewServeMux(), http.NewServeMux()
	for pattern, handler := range private {
		inner.Handle(pattern, warnOfParameters(pattern, handler))
	}
	for pattern, handler := range public {
		outer.Handle(pattern, handler)
	}
	outer.Handle("/", door.requireOperator(inner))
	handler := refuseOtherSites(outer)
	// A rebound name gains nothing where there is no cookie and no sign-in page.
	if cfg.Console != nil {
		handler = refuseOtherHosts(cfg.Hosts, handler)
	}
	return withBrowserPolicy(handler)
}

// routes maps patterns of [http.ServeMux] to their handlers.
type routes map[string]http.HandlerFunc

func (d *door) routes(cfg Config) (public, private routes) {
	public, private = routes{"GET /healthz": health(cfg.Checks)}, routes{}
	if eng := cfg.Engine; eng != nil {
		private["POST /v1/decide"] = bounded(cfg.overloaded, func(w http.ResponseWriter, r *http.Request) { decide(eng, w, r) })
		private["GET /v1/counters"] = func(w http.ResponseWriter, r *http.Request) { counters(eng, w, r) }
		private["GET /v1/asks"] = func(w http.ResponseWriter, r *http.Request) { asks(eng, w, r) }
		private["POST /v1/asks/{id}/approve"] = answerHandler(eng, true)
		private["POST /v1/asks/{id}/deny"] = answerHandler(eng, false)
	}
	if cfg.Metrics != nil {
		private["GET /metrics"] = promhttp.HandlerFor(cfg.Metrics, promhttp.HandlerOpts{}).ServeHTTP
	}
	if c := cfg.Console; c != nil {
		public["GET /sign-in"] = func(w http.ResponseWriter, _ *http.Request) { showSignIn(w, http.StatusOK) }
		public["POST /sign-in"] = d.signIn
		private["POST /sign-out"] = d.signOut
		private["GET /{$}"] = serveAsset
		private["GET /assets/{name}"] = serveAsset
		private["GET /console/status"] = c.status(cfg.Checks)
		private["GET /console/series"] = c.series
		private["GET /console/counters"] = c.counters
		private["GET /console/detections"] = c.detections
		private["GET /console/history"] = c.history
		private["GET /console/rules"] = c.rules
		private["GET /console/vms"] = c.vms
		private["GET /console/vm"] = c.vm
		private["GET /console/spend"] = c.spend
		private["POST /console/counters/grant"] = c.changeRow(c.grant)
		private["POST /console/counters/reset"] = c.changeRow(c.reset)
	}
	return public, private
}

// decide answers 200 whatever the verdict, as the bus would: the body is the answer.
func decide(eng *engine.Engine, w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		status := http.StatusBadRequest
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			status, err = http.StatusRequestEntityTooLarge, fmt.Errorf("the body is larger than the limit of %d bytes", maxBody)
		}
		w.WriteHeader(status)
		_, _ = w.Write(append(new(events.Refusal(err)).AppendJSON(nil), '\n'))
		return
	}
	reply := eng.BeginJSON(body, engine.Sender{Corp: r.URL.Query().Get("corp"), Origin: "api"})
	_, _ = w.Write(append(reply.AppendJSON(nil), '\n'))
}

func counters(eng *engine.Engine, w http.ResponseWriter, r *http.Request) {
	most, err := countParameter(r, "limit", defaultListed)
	if err != nil {
		fail(w, http.StatusBadRequest, fmt.Errorf("%w (0 lists all)", err))
		return
	}
	var page CountersPage
	page.Counters, page.Total = eng.Counters(scopeOf(r).counterFilter(), most)
	respond(w, http.StatusOK, struct {
		CountersPage
		warnings
	}{page, warningsOf(w)})
}

var writing = json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true))

// respond ignores a failed write: the client is gone, and there is nobody to tell.
func respond[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, body, writing)
	_, _ = io.WriteString(w, "\n")
}

func fail(w http.ResponseWriter, status int, err error) {
	respond(w, status, map[string]string{"error": err.Error()})
}
