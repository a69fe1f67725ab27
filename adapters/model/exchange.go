package model

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/model/internal/coding"
	"github.com/weir/weir/adapters/model/internal/wire"
)

// exchange is one request and its answer.
type exchange struct {
	*Proxy
	w        http.ResponseWriter
	r        *http.Request
	guest    adapters.Identity
	provider string
	upstream *url.URL
	// credential is the digest of a metered request's API key.
	credential string
	// bodyBytes is how much of the guest's room for bodies the request has taken.
	bodyBytes int64
}

func (p *Proxy) begin(w http.ResponseWriter, r *http.Request, guest adapters.Identity, provider string, upstream *url.URL) *exchange {
	p.count.requests.Add(1)
	return &exchange{Proxy: p, w: w, r: r, guest: guest, provider: provider, upstream: upstream}
}

func (x *exchange) serve() {
	if !x.requests.Take(x.guest, 1) {
		x.refuse(&x.count.overloaded, overloaded)
		return
	}
	defer x.requests.Give(x.guest, 1)
	if err := wire.CheckPath(x.r.URL); err != nil {
		x.reject(http.StatusBadRequest, err.Error())
		return
	}
	route := wire.Classify(x.provider, x.r.Method, x.r.URL.Path)
	if x.isWebsocket() {
		route = wire.Route{}
	}
	if route.Format == 0 && !route.Free {
		x.serveUnmetered()
		return
	}
	query, err := url.ParseQuery(x.r.URL.RawQuery)
	if err != nil {
		err = errors.New("the query is malformed")
	} else {
		err = wire.CheckQuery(route, query)
	}
	switch {
	case err != nil:
		x.reject(http.StatusBadRequest, err.Error())
	case route.Free:
		x.count.free.Add(1)
		x.pass()
	default:
		x.serveMetered(route, query)
	}
}

func (x *exchange) serveUnmetered() {
	switch {
	case x.unmetered.allow(x.provider, x.r.URL.Path):
		x.count.unmetered.Add(1)
		x.pass()
	case x.isWebsocket():
		x.refuseUnmetered("a websocket")
	default:
		x.refuseUnmetered("this route")
	}
}

func (x *exchange) serveMetered(route wire.Route, query url.Values) {
	if !coding.Accepts(x.r.Header, "identity") && !coding.Accepts(x.r.Header, "gzip") {
		x.reject(http.StatusNotAcceptable, "the client must accept a reply that is not compressed, or gzip")
		return
	}
	var err error
	if x.credential, err = credentialOf(x.provider, route.Format.Dialect(), x.r.Header, query); err != nil {
		x.reject(http.StatusBadRequest, err.Error())
		return
	}
	defer func() { x.bodies.Give(x.guest, x.bodyBytes) }()
	body, err := x.readBody()
	if err != nil {
		x.refuseBody(err)
		return
	}
	switch request, err := wire.ParseRequest(x.provider, route, body); {
	case err != nil:
		x.reject(http.StatusBadRequest, err.Error())
	case request.Background && !x.unmetered.allow(x.provider, x.r.URL.Path):
		x.refuseUnmetered("a background job")
	default:
		x.call(request)
	}
}

func (x *exchange) isWebsocket() bool {
	return strings.Contains(strings.ToLower(strings.Join(x.r.Header.Values("Upgrade"), ",")), "websocket")
}

// target is the upstream's URL for the request.
func (x *exchange) target() *url.URL { return wire.Target(x.provider, x.upstream, x.r.URL) }

func (x *exchange) clientIP() string {
	if source := addrPort(x.r.RemoteAddr).Addr(); source.IsValid() {
		return source.String()
	}
	return ""
}
