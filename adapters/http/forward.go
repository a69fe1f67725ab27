package http

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

var dnsMediaType = lazy.Regexp(`(?i)application/(?:oblivious-)?dns[-+]`)

// forward judges any request but CONNECT, and sends it on.
func (x *exchange) forward() *refusal {
	scheme, no := x.aim()
	if no != nil {
		return no
	}
	x.provider = x.providerAt(x.target.host)
	x.use = x.secrets.Use(x.r, scheme == "https" || x.models.upstreamFor(x.provider, x.target) != nil, x.target.host)
	size := x.r.ContentLength
	upstream, to, no := x.admit(scheme, size, x.use.Events(x.target.host)...)
	if no != nil && no.needsSize {
		var err error
		if size, err = x.body.measure(); err != nil {
			return x.bodyFailed(err)
		}
		upstream, to, no = x.admit(scheme, size)
	}
	if no != nil && no.needsBody {
		var err error
		if size, err = x.body.pin(size); err != nil {
			return x.bodyFailed(err)
		}
		upstream, to, no = x.admit(scheme, size)
	}
	if no != nil {
		return no
	}
	if size < 0 {
		x.body.stream()
	}
	m := x.newMeter(x.r.Context())
	defer m.close()
	out := x.r.WithContext(withMeter(withRoute(x.use.Admitted(x.r.Context()), to), m))
	out.Body, out.ContentLength, out.TransferEncoding = x.body, size, nil
	out.Header = x.r.Header.Clone()
	out.Header.Del("Proxy-Authorization")
	if x.upgrade() == "" {
		out.Header.Del("Upgrade")
	}
	// The start is judged here, where a refusal can still be answered in full.
	if no := m.expect(requestSize(out) + min(max(size, 0), firstSlice)); no != nil {
		return no
	}
	if x.provider != "" {
		out.Header.Del("Expect") // Reading the body answers it.
		x.models.Serve(x.w, out, x.guest, x.provider, upstream)
	} else {
		x.relay(out, upstream, m)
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

// stillHTTP matches the upgrades after which requests would pass unjudged. Without one
// the server answers in HTTP/1, which such a client must accept.
var stillHTTP = lazy.Regexp(`(?i)(?:^|[\s,])(?:h2c?|http|tls)\b`)

// upgrade is the protocol that the request may switch to, if any.
func (x *exchange) upgrade() string {
	if names := strings.Join(x.r.Header["Upgrade"], ","); !stillHTTP.MatchString(names) {
		return strings.ToLower(names[:min(len(names), 64)])
	}
	return ""
}

// path is the request's as it goes on the wire.
func (x *exchange) path() string { return cmp.Or(x.r.URL.EscapedPath(), "/") }

// admit waits for the verdicts on a request, and says where it goes. An upstream
// that the operator named has no route.
func (x *exchange) admit(scheme string, size int64, first ...*events.SecurityEvent) (upstream *url.URL, to *route, no *refusal) {
	ctx, gone := context.WithCancel(x.r.Context())
	defer gone()
	defer x.body.watch(gone)()
	if no = x.judge(ctx, append(first, x.request(size))...); no != nil {
		return nil, nil, no
	}
	if upstream = x.models.upstreamFor(x.provider, x.target); upstream != nil {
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
	e.Credential = x.use.Credential()
	e.HTTP.Path, e.HTTP.Query, e.HTTP.Bytes, e.HTTP.Unsized = x.path(), x.r.URL.RawQuery, max(size, 0), size < 0
	if size != 0 {
		e.HTTP.Body = cmp.Or(x.body.pinned, events.BodyUnread)
	}
	if upgrade := x.upgrade(); upgrade != "" {
		e.Labels["upgrade"] = strings.ToValidUTF8(upgrade, "")
	}
	if slices.ContainsFunc(slices.Concat(x.r.Header["Content-Type"], x.r.Header["Accept"]), dnsMediaType.MatchString) {
		e.Labels["media"] = "dns"
	}
	return e
}
