package guard

import (
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
)

// refusalHeader carries a whole answer through nginx, whose auth_request passes
// on no body and no status but 401 and 403. nginx hands it back to be unpacked,
// so the guard keeps nothing in between and the request is decided once.
const refusalHeader = "Weir-Refusal"

func (s *Server) forwardAuth(w http.ResponseWriter, r *http.Request, c Caller, buf *buffer) {
	switch r.URL.Path {
	case "/auth":
		answer(w, s.authorize(w, r, c, buf))
	case "/nginx/auth":
		if d := s.authorize(w, r, c, buf); d.Allowed() {
			answer(w, d)
		} else {
			packed, _ := json.Marshal(refusal(d)) // without it, nginx gets a plain 403
			w.Header().Set(refusalHeader, base64.RawURLEncoding.EncodeToString(packed))
			w.WriteHeader(http.StatusForbidden)
		}
	case "/nginx/refusal":
		write(w, unpack(r.Header.Get(refusalHeader)))
	case "/signal", "/check":
		s.serveSignal(w, r, c)
	default:
		http.Error(w, "the guard answers at /auth, /nginx/auth, /nginx/refusal, /signal and /check", http.StatusNotFound)
	}
}

func answer(w http.ResponseWriter, d events.Decision) {
	if !d.Allowed() {
		Refuse(w, d)
		return
	}
	setQuota(w.Header(), d.Quota)
	w.WriteHeader(http.StatusOK)
}

// authorize decides the request that a proxy describes. Every kind of proxy uses
// the same headers and overwrites them, so there is no second spelling, such as
// X-Original-URI, that one of them would pass on from the client.
func (s *Server) authorize(w http.ResponseWriter, r *http.Request, c Caller, buf *buffer) events.Decision {
	uri, method := r.Header.Values("X-Forwarded-Uri"), r.Header.Values("X-Forwarded-Method")
	if len(uri) != 1 || len(method) != 1 || !strings.HasPrefix(uri[0], "/") {
		return s.guard.turnAway(c, http.StatusBadRequest, "the proxy must send one X-Forwarded-Uri and one X-Forwarded-Method")
	}
	target, _, _ := strings.Cut(strings.ToValidUTF8(uri[0], "\uFFFD"), "#")
	path, query, _ := strings.Cut(target, "?")
	c, refused := s.identify(w, r, c, query, buf, r.ContentLength != 0)
	if refused != nil {
		return *refused
	}
	return s.guard.request(r.Context(), c, events.HTTP{Method: method[0], Host: r.Header.Get("X-Forwarded-Host"), Path: path, Query: query})
}

// unpack gives a plain 403 for a refusal that was nginx's own.
func unpack(text string) (answer events.Response) {
	packed, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(packed, &answer) != nil || answer.Status < 400 || answer.Status > 599 {
		return refusal(events.Decision{})
	}
	return answer
}

// serveSignal takes a signal from the application, whose responses a forward-auth
// guard never sees.
func (s *Server) serveSignal(w http.ResponseWriter, r *http.Request, c Caller) {
	report, err := parseReport(c, r.Header.Get(signalHeader))
	switch {
	case r.Method != http.MethodPost || !s.fromProxy(r):
		Refuse(w, s.guard.turnAway(c, http.StatusForbidden, "a signal must be a POST from a trusted proxy"))
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
	case r.URL.Path == "/check":
		answer(w, s.guard.Check(r.Context(), report.caller, report.name))
	default:
		if d := s.guard.Signal(r.Context(), report.caller, report.name, report.value); d.Error != "" {
			answer(w, d)
		}
	}
}
