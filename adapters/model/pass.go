package model

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

// silent takes the reverse proxy's own complaints, which could quote a URL.
var silent = log.New(io.Discard, "", 0)

// pass relays a request that is not metered, and a websocket that it opens.
func (x *exchange) pass(outcome *atomic.Uint64) {
	// The rules need the body's size, and a signature its bytes.
	var body []byte
	if x.r.ContentLength < 0 && !x.judged || x.maySign() {
		var err error
		if body, err = x.readBody(""); err != nil {
			x.refuse(x.bodyRefusal(err))
			return
		}
		x.r.Body, x.r.ContentLength, x.r.TransferEncoding = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
	}
	if !x.checkSignature(body) || !x.judge() {
		return
	}
	outcome.Add(1)
	if x.r.Method == http.MethodPost {
		wire.Forget(x.memory.Of(x.guest), x.r.URL.Path)
	}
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
			x.sign(r.Out, body)
		},
	}).ServeHTTP(x.w, x.r)
}

// judge puts a request that makes no model call to the rules, as the HTTP proxy
// would, and answers it if they refuse.
func (x *exchange) judge() (allowed bool) {
	if x.judged {
		return true
	}
	at := x.publicURL()
	port, _ := strconv.ParseInt(cmp.Or(at.Port(), map[string]string{"http": "80", "https": "443"}[at.Scheme]), 10, 64)
	e := &events.SecurityEvent{
		Type: events.HTTPRequest, ClientIP: x.clientIP(), Labels: map[string]string{"provider": x.provider},
		HTTP: &events.HTTP{
			Method: x.r.Method, Host: at.Hostname(), Port: port,
			Path: cmp.Or(x.target().EscapedPath(), "/"), Query: withoutKeys(x.r.URL.RawQuery), Bytes: max(x.r.ContentLength, 0),
		},
	}
	if x.r.ContentLength > 0 {
		e.HTTP.Body = events.BodyUnread
	}
	d := x.gate.Decide(x.r.Context(), x.guest, e)
	if d.NeedsBody {
		body, err := x.readBody("")
		if err != nil {
			x.refuse(x.bodyRefusal(err))
			return false
		}
		sum := sha256.Sum256(body)
		x.r.Body, e.HTTP.Body = io.NopCloser(bytes.NewReader(body)), events.BodyDigest(sum[:])
		d = x.gate.Decide(x.r.Context(), x.guest, e)
	}
	if !d.Allowed() {
		if d.Error != "" && x.r.Context().Err() == nil {
			x.log.Warn().Str("vm", x.guest.VM).Str("error", d.Error).Msg("refused a request that could not be decided")
		}
		x.refuse(&x.count.refused, refusalFor(&d))
	}
	return d.Allowed()
}

// publicURL is where rules expect the provider: at its own host, if its upstream
// is only an address that stands in for that.
func (x *exchange) publicURL() *url.URL {
	if _, named := x.Provider(x.upstream.Hostname()); named {
		return x.upstream
	}
	if provider := builtInNamed(x.provider); provider != nil && provider.Upstream != "" {
		own, _ := url.Parse(provider.Upstream) // A test parses each.
		return own
	}
	return x.upstream
}

var keyParameter = lazy.Regexp(`(?i)^(?:(?:api|subscription)?[-_]?key|access_token|authorization|x-amz-(?:signature|security-token))$`)

func withoutKeys(query string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name) // A malformed name is no key's.
		return keyParameter.MatchString(name)
	}), "&")
}
