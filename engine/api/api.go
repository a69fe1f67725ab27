// Package api serves the engine to operators: over HTTP, and as the operations
// behind weir.v1.admin on the bus.
//
// It promises that everything but /healthz needs the operator's token, and that
// no live view reads the ledger.
package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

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
	// Token is the bearer token. Without one, nobody is let in.
	Token   string
	Checks  []Check
	Metrics prometheus.Gatherer
}

// Handler returns the API's routes.
func Handler(cfg Config) http.Handler {
	private := http.NewServeMux()
	if cfg.Engine != nil {
		private.HandleFunc("POST /v1/decide", func(w http.ResponseWriter, r *http.Request) { decide(cfg.Engine, w, r) })
		private.HandleFunc("GET /v1/counters", func(w http.ResponseWriter, r *http.Request) { counters(cfg.Engine, w, r) })
		private.HandleFunc("GET /v1/asks", func(w http.ResponseWriter, r *http.Request) { asks(cfg.Engine, w, r) })
		private.Handle("POST /v1/asks/{id}/approve", answerHandler(cfg.Engine, true))
		private.Handle("POST /v1/asks/{id}/deny", answerHandler(cfg.Engine, false))
	}
	if cfg.Metrics != nil {
		private.Handle("GET /metrics", promhttp.HandlerFor(cfg.Metrics, promhttp.HandlerOpts{}))
	}
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", health(cfg.Checks))
	mux.Handle("/", requireToken(cfg.Token, private))
	return mux
}

func requireToken(token string, next http.Handler) http.Handler {
	want := sha256.Sum256([]byte(token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(strings.TrimSpace(given)))
		if token == "" || !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="weir"`)
			fail(w, http.StatusUnauthorized, errors.New("send the operator token as Authorization: Bearer TOKEN"))
			return
		}
		next.ServeHTTP(w, r)
	})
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
	query, most := r.URL.Query(), defaultListed
	if text := query.Get("limit"); text != "" {
		var err error
		if most, err = strconv.Atoi(text); err != nil || most < 0 {
			fail(w, http.StatusBadRequest, fmt.Errorf("limit %q is not a count (0 lists all)", text))
			return
		}
	}
	var page CountersPage
	page.Counters, page.Total = eng.Counters(engine.CounterFilter{
		Corp: query.Get("corp"), Profile: query.Get("profile"), VM: query.Get("vm"), Rule: query.Get("rule"),
	}, most)
	respond(w, http.StatusOK, page)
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
