package model

import (
	"io"
	"log"
	"net/http"
	"net/http/httputil"
)

// silent takes the reverse proxy's own complaints, which could quote a URL.
var silent = log.New(io.Discard, "", 0)

// pass relays a request that is not metered, and a websocket that it opens.
func (x *exchange) pass() {
	(&httputil.ReverseProxy{
		Transport: x.transport, FlushInterval: -1, ErrorLog: silent,
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) { x.upstreamFailed(err) },
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL, r.Out.Host = x.target(), ""
			remove(r.Out.Header, steering...)
			// Any other protocol would be a tunnel to every route.
			if !x.isWebsocket() {
				remove(r.Out.Header, "Connection", "Upgrade")
			}
		},
	}).ServeHTTP(x.w, x.r)
}
