package http

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/secrets"
	"github.com/weir/weir/events"
)

// exchange is one request and its answer.
type exchange struct {
	*Server
	w    http.ResponseWriter
	r    *http.Request
	body *body
	conn *guestConn
	// tunnel is the one that the request came through, or nil.
	tunnel *tunnel
	token  string
	guest  adapters.Identity
	target target
	// provider is the model provider at the target, or empty.
	provider string
	// use is nil for a request that has nothing to do with secrets.
	use *secrets.Use
}

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	if !s.join() {
		panic(http.ErrAbortHandler)
	}
	defer s.running.Done()
	s.count.requests.Add(1)
	x := &exchange{Server: s, w: w, r: r}
	switch conn := r.Context().Value(connKey{}).(type) {
	case *guestConn:
		x.conn, x.token = conn, proxyToken(r.Header.Get("Proxy-Authorization"))
	case *tunnel:
		x.conn, x.token, x.tunnel = conn.guestConn, conn.token, conn
	}
	x.body = newBody(x)
	defer x.body.release()
	if no := x.serve(); no != nil {
		no.answer(w)
	}
}

// serve answers the request, or returns the refusal to answer it with. It
// identifies the guest each time, so that a tunnel does not outlast its token.
func (x *exchange) serve() *refusal {
	var known bool
	if x.guest, known = x.gate.Guests.Identify(x.conn.source, x.token); !known {
		return refuse(&x.count.refused, http.StatusProxyAuthRequired, "this is not a known guest; put its token in the proxy's URL")
	}
	if !x.conn.assign(x.guest) || !x.requests.Take(x.guest, 1) {
		x.w.Header().Set("Connection", "close")
		return x.overloaded()
	}
	defer x.requests.Give(x.guest, 1)
	switch {
	case x.r.Method == http.MethodConnect && x.tunnel == nil:
		return x.connect()
	case strings.EqualFold(x.r.Method, http.MethodConnect):
		return refuse(&x.count.invalid, http.StatusBadRequest, "CONNECT must be in upper case, and outside any tunnel")
	}
	return x.forward()
}

// proxyToken is a bearer token, a Basic password, or a user name that has no password.
func proxyToken(authorization string) string {
	scheme, value, _ := strings.Cut(authorization, " ")
	switch value = strings.TrimSpace(value); strings.ToLower(scheme) {
	case "bearer":
		return value
	case "basic":
		if pair, err := base64.StdEncoding.DecodeString(value); err == nil {
			user, password, _ := strings.Cut(string(pair), ":")
			return cmp.Or(password, user)
		}
	}
	return ""
}

// event describes the request as far as a tunnel and any other are alike.
func (x *exchange) event(kind tunnelKind) *events.SecurityEvent {
	e := &events.SecurityEvent{
		Type: events.HTTPRequest, Labels: map[string]string{"provider": x.provider},
		HTTP: &events.HTTP{Method: x.r.Method, Host: x.target.host, Port: int64(x.target.port)},
	}
	if kind != "" {
		e.Labels["tunnel"] = string(kind)
	}
	return e
}

// judge has events decided in turn, up to the first that is refused.
func (x *exchange) judge(ctx context.Context, list ...*events.SecurityEvent) *refusal {
	for _, e := range list {
		e.ClientIP = x.conn.clientIP
		if d := x.gate.Decide(ctx, x.guest, e); !d.Allowed() {
			return x.refusalFor(&d)
		}
	}
	return nil
}

// locate judges the target's name, and only then resolves it and classifies its addresses.
func (x *exchange) locate(ctx context.Context) (*route, *refusal) {
	if _, isAddress := x.target.address(); !isAddress {
		if no := x.judge(ctx, &events.SecurityEvent{Type: events.DNSQuery, DNS: &events.DNS{QName: x.target.host, QType: "A"}}); no != nil {
			return nil, no
		}
	}
	switch to, err := x.router.find(ctx, x.target); {
	case errors.Is(err, errPrivate), errors.Is(err, errOwn):
		x.log.Warn().Str("vm", x.guest.VM).Msgf("refused: %s %v", x.target, err)
		return nil, refuse(&x.count.guarded, http.StatusForbidden, x.target.String()+" "+err.Error())
	case err != nil:
		return nil, x.upstreamFailed(err)
	default:
		return to, nil
	}
}
