package mcp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

// newTransport ignores the proxy variables, and sets no time-out on a reply: a tool may run for
// an hour, and the client ends the call by going away.
func newTransport(proxy adapters.UpstreamProxy) *http.Transport {
	return &http.Transport{
		Proxy:               func(r *http.Request) (*url.URL, error) { return proxy.Of(r.URL), nil },
		DialContext:         (&net.Dialer{Timeout: 15 * time.Second, KeepAlive: 30 * time.Second}).DialContext,
		TLSHandshakeTimeout: 15 * time.Second,
		ForceAttemptHTTP2:   true,
		DisableCompression:  true,
		MaxIdleConnsPerHost: 64,
		IdleConnTimeout:     50 * time.Second,
	}
}

var (
	errRedirect = errors.New("the upstream redirects or changes protocol; name its final URL")
	// errStreamed stops the reverse proxy from sending a reply that has been sent.
	errStreamed = errors.New("the reply went into the stream")
	// unlogged takes the reverse proxy's notes on streams that were cut, which is how they end.
	unlogged = log.New(io.Discard, "", 0)
)

// forward sends the request to the upstream's URL, whatever path and query it
// came with, and streams the reply.
func (x *exchange) forward() {
	ctx, cancel := context.WithCancel(x.r.Context())
	defer cancel()
	if x.r.Method == http.MethodGet || len(x.frame.Messages) == 1 && x.frame.Messages[0].Method == "subscriptions/listen" {
		defer context.AfterFunc(x.draining, cancel)()
	}
	proxy := httputil.ReverseProxy{
		Rewrite: x.rewrite, Transport: x.transport, FlushInterval: -1, ErrorLog: unlogged,
		ModifyResponse: func(reply *http.Response) error {
			if x.streaming {
				defer reply.Body.Close()
				x.continueStream(reply)
				return errStreamed
			}
			x.signIn.challenge(reply.Header, x.r)
			// A client that followed a redirect would go round the front.
			if reply.StatusCode/100 == 3 && reply.Header["Location"] != nil || reply.StatusCode == http.StatusSwitchingProtocols {
				return errRedirect
			}
			return nil
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			if errors.Is(err, errStreamed) {
				return
			}
			if ctx.Err() != nil {
				panic(http.ErrAbortHandler)
			}
			x.log.Warn().Err(err).Str("server", x.server).Msg("the MCP upstream failed")
			x.refuse(&x.count.upstreamFailures, http.StatusBadGateway, jsonrpc.Refusal{Code: jsonrpc.Internal, Reason: "the MCP server gave no usable answer"})
		},
	}
	proxy.ServeHTTP(impatientWriter{x.w}, x.r.WithContext(ctx))
	// The end of the reply is still to be written, perhaps long after its last piece.
	impatientWriter{x.w}.renew()
}

func (x *exchange) rewrite(p *httputil.ProxyRequest) {
	out, target := p.Out, *x.upstream
	out.URL, out.Host, out.Trailer, out.TransferEncoding = &target, "", nil, nil
	if out.Body, out.ContentLength = nil, int64(len(x.body)); len(x.body) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(x.body))
	}
	// The origin is the front's own, which the upstream would take for a stranger's.
	out.Header.Del("Origin")
	out.Header.Del("Expect")
	if x.streaming {
		out.Header.Set("Accept-Encoding", "identity")
	}
	out.Header.Add("Via", x.via)
}

// impatientWriter gives up on a client that has stopped reading.
type impatientWriter struct{ http.ResponseWriter }

func (w impatientWriter) Write(piece []byte) (int, error) {
	w.renew()
	return w.ResponseWriter.Write(piece)
}

func (w impatientWriter) renew() {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(slowClient))
}

func (w impatientWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
