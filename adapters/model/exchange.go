package model

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/coding"
	"github.com/weir/weir/adapters/model/internal/sigv4"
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
	// subscription says that the key is that of a plan.
	subscription bool
	// judged says that the HTTP proxy has put the request to the rules.
	judged bool
	// signature is the guest's for AWS, if it has one, and key is set if Weir signs in its place.
	signature *sigv4.Signature
	key       *sigv4.Key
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
	defer func() { x.bodies.Give(x.guest, x.bodyBytes) }()
	if x.isBedrock() || awsRegion.MatchString(x.upstream.Host) {
		x.signature = sigv4.Of(x.r)
	}
	route := wire.Classify(x.provider, x.r.Method, x.r.URL.Path)
	if x.isWebsocket() {
		// Its messages can do what a POST can.
		switch posted := wire.Classify(x.provider, http.MethodPost, x.r.URL.Path); {
		case posted.Format == 0:
			route = wire.Route{Free: route.Free && posted.Free}
		case posted.Format == wire.Responses && x.r.Method == http.MethodGet:
			route = posted
		default:
			x.reject(http.StatusBadRequest, "this route takes no websocket; send a plain POST")
			return
		}
	}
	if route.Format == 0 && !route.Free && !x.isWebsocket() && !x.unmetered.allow(x.provider, x.r.URL.Path) {
		route = wire.ByModel(x.r.Method, x.r.URL.Path)
	}
	if route.Format == 0 && !route.Free {
		x.serveUnmetered()
		return
	}
	query, err := url.ParseQuery(x.r.URL.RawQuery)
	if err != nil {
		err = errors.New("the query is malformed")
	} else if err = wire.CheckQuery(route, query); err == nil && !route.Free {
		err = x.readKey(route.Format.Dialect(), query)
	}
	switch {
	case err != nil:
		x.reject(http.StatusBadRequest, err.Error())
	case route.Free:
		x.pass(&x.count.free)
	case !x.isWebsocket():
		x.serveMetered(route)
	case x.judge():
		x.count.free.Add(1)
		x.serveSocket(route)
	}
}

func (x *exchange) serveUnmetered() {
	switch {
	case wire.Classify(x.provider, http.MethodPost, x.r.URL.Path).Format != 0:
		x.reject(http.StatusMethodNotAllowed, "this route is metered, and takes only POST")
	case wire.Metered(x.r.URL.Path):
		x.refuse(&x.count.refused, wire.Refusal{Status: http.StatusForbidden, Message: "this spelling of a metered route cannot be metered; spell it as the provider's docs do"})
	case x.unmetered.allow(x.provider, x.r.URL.Path):
		x.pass(&x.count.unmetered)
	case x.isWebsocket():
		x.refuseUnmetered("a websocket")
	default:
		x.refuseUnmetered("this route")
	}
}

func (x *exchange) serveMetered(route wire.Route) {
	if !coding.Accepts(x.r.Header, "identity") && !coding.Accepts(x.r.Header, "gzip") {
		x.reject(http.StatusNotAcceptable, "the client must accept a reply that is not compressed, or gzip")
		return
	}
	body, err := x.readBody(coding.Of(x.r.Header))
	if err == nil && wire.IsForm(route, x.r.Header.Get("Content-Type")) {
		err = x.takeRoom(formCopies * int64(len(body)))
	}
	if err != nil {
		x.refuse(x.bodyRefusal(err))
		return
	}
	if !x.checkSignature(body) {
		return
	}
	request, err := wire.Parse(x.provider, route, x.r.Header.Get("Content-Type"), body)
	if err == nil && x.sealed() {
		err = x.checkSealed(request, body)
	}
	switch byModel := route.Format == wire.Images || route.Format == wire.Transcription; {
	case err != nil && byModel:
		x.refuseUnmetered(err.Error() + "; such a request")
	case err != nil:
		x.reject(http.StatusBadRequest, err.Error())
	case !request.BilledByToken():
		x.refuseUnmetered("a model that is not billed by the token")
	default:
		x.call(request, body)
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
