package http

import (
	"cmp"
	"context"
	"net/http"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/weir/weir/events"
)

var dnsMediaType = regexp.MustCompile(`(?i)application/(?:oblivious-)?dns[-+]`)

// forward judges any request but CONNECT, and sends it on.
func (x *exchange) forward() *refusal {
	scheme, no := x.aim()
	if no != nil {
		return no
	}
	size := x.r.ContentLength
	if size < 0 {
		var err error
		if size, err = x.body.measure(); err != nil {
			return x.bodyFailed(err)
		}
	}
	upstream, to, no := x.admit(scheme, size)
	if no != nil {
		return no
	}
	out := withRoute(x.r, to)
	out.Body, out.ContentLength, out.TransferEncoding, out.Trailer = x.body, size, nil, nil
	out.Header = x.r.Header.Clone()
	out.Header.Del("Proxy-Authorization")
	out.Header.Del("Expect") // Reading the body answers it.
	// After an upgrade to anything else, such as h2c, requests would pass unjudged.
	if x.r.Method != http.MethodGet || size > 0 || !strings.EqualFold(out.Header.Get("Upgrade"), "websocket") {
		out.Header.Del("Upgrade")
	}
	if provider, known := x.models.Provider(x.target.host); known {
		x.models.Serve(x.w, out, x.guest, provider, upstream)
	} else {
		x.relay(out, upstream)
	}
	return nil
}

// aim sets the target: the URL's host, or in a tunnel the host of its CONNECT.
func (x *exchange) aim() (scheme string, _ *refusal) {
	if x.r.URL.Opaque != "" || !strings.HasPrefix(x.path(), "/") {
		return "", refuse(&x.count.invalid, http.StatusBadRequest, "the path must start with a slash")
	}
	if t := x.tunnel; t != nil {
		// An HTTP/1.0 request may name no host.
		if x.target = t.target; x.r.Host != "" && !t.target.named(x.r.Host) {
			return "", refuse(&x.count.misdirected, http.StatusMisdirectedRequest, "this tunnel leads only to "+t.target.String())
		}
		if t.kind == intercepted {
			return "https", nil
		}
		return "http", nil
	}
	port, known := defaultPorts[x.r.URL.Scheme]
	var valid bool
	if x.target, valid = parseTarget(x.r.URL.Host, port); !known || !valid {
		return "", refuse(&x.count.invalid, http.StatusBadRequest, "this is a proxy: send a whole http:// URL, or CONNECT")
	}
	return x.r.URL.Scheme, nil
}

// path is the request's as it goes on the wire.
func (x *exchange) path() string { return cmp.Or(x.r.URL.EscapedPath(), "/") }

// admit waits for the verdicts on a request, and says where it goes. An upstream
// that the operator named has no route.
func (x *exchange) admit(scheme string, size int64) (upstream *url.URL, to route, no *refusal) {
	ctx, gone := context.WithCancel(x.r.Context())
	defer gone()
	defer x.body.watch(gone)()
	if no = x.judge(ctx, x.request(size)); no != nil {
		return nil, nil, no
	}
	if upstream = x.models.upstreamFor(x.target); upstream != nil {
		return upstream, nil, nil
	}
	if x.tunnel != nil {
		return x.target.origin(scheme), x.tunnel.route, nil
	}
	to, no = x.locate(ctx)
	return x.target.origin(scheme), to, no
}

func (x *exchange) request(size int64) *events.SecurityEvent {
	var kind tunnelKind
	if x.tunnel != nil {
		kind = x.tunnel.kind
	}
	e := x.event(kind)
	e.HTTP.Path, e.HTTP.Query, e.HTTP.Bytes = x.path(), x.r.URL.RawQuery, size
	if slices.ContainsFunc(slices.Concat(x.r.Header["Content-Type"], x.r.Header["Accept"]), dnsMediaType.MatchString) {
		e.Labels["media"] = "dns"
	}
	return e
}

// relay streams a request and its reply, and a websocket that it opens.
func (x *exchange) relay(out *http.Request, upstream *url.URL) {
	x.w.Header()["Content-Type"] = nil // The server would guess one that the upstream left out.
	(&httputil.ReverseProxy{
		Transport: x.transport, FlushInterval: -1, ErrorLog: silent,
		Rewrite: func(r *httputil.ProxyRequest) {
			to := *x.r.URL
			to.Scheme, to.Host, to.User = upstream.Scheme, upstream.Host, nil
			r.Out.URL, r.Out.Host = &to, ""
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			if failure := x.body.failure(); failure != nil {
				x.bodyFailed(failure).answer(w)
			} else {
				x.upstreamFailed(err).answer(w)
			}
		},
	}).ServeHTTP(x.w, out)
}
