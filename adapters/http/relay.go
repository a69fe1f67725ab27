package http

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"
)

// gatherFor is the longest that a part of a reply of known length waits for the next,
// so that a small one leaves in one write with its header.
const gatherFor = time.Millisecond

// buffers lends what replies are copied through.
type buffers struct{ pool sync.Pool }

func (b *buffers) Get() []byte {
	if buffer, lent := b.pool.Get().(*[piece]byte); lent {
		return buffer[:]
	}
	return make([]byte, piece)
}

func (b *buffers) Put(buffer []byte) { b.pool.Put((*[piece]byte)(buffer)) }

// relay streams a request and its reply, and any protocol that it switches to. The
// request goes as it came, since its client may have signed any part of it.
func (x *exchange) relay(out *http.Request, upstream *url.URL, m *meter) {
	x.w.Header()["Content-Type"] = nil // The server would guess one that the upstream left out.
	proxy := &httputil.ReverseProxy{Transport: x.transport, FlushInterval: -1, ErrorLog: silent, BufferPool: &x.buffers}
	proxy.Rewrite = func(r *httputil.ProxyRequest) {
		to := *x.r.URL
		to.Scheme, to.Host, to.User, to.Opaque = upstream.Scheme, upstream.Host, nil, x.pathAsSent()
		r.Out.URL = &to
		// The server fills this very map at the end of the body.
		r.Out.Trailer = x.r.Trailer
		for _, name := range []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
			if values := out.Header[name]; values != nil {
				r.Out.Header[name] = values
			}
		}
	}
	proxy.ModifyResponse = func(reply *http.Response) error {
		switch {
		case reply.ContentLength == 0:
			// A gRPC error is a header that ends its stream, which a flush would split.
			proxy.FlushInterval = 0
		case reply.ContentLength > 0:
			proxy.FlushInterval = gatherFor
		}
		return nil
	}
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, err error) {
		if no := m.refusal(); no != nil {
			no.answer(w)
		} else if failure := x.body.failure(); failure != nil {
			x.bodyFailed(failure).answer(w)
		} else {
			x.upstreamFailed(err).answer(w)
		}
	}
	// A reply that breaks off ends in a panic, after which the server would drop what has gathered.
	broken := true
	defer func() {
		if broken {
			_ = http.NewResponseController(x.w).Flush()
		}
	}()
	proxy.ServeHTTP(x.w, out)
	broken = false
}

// pathAsSent is the path with the client's own escapes. It is empty where a server could
// read that spelling as another path than was judged, and the escaped form must do.
func (x *exchange) pathAsSent() string {
	path, _, _ := strings.Cut(x.r.RequestURI, "?")
	if _, rest, whole := strings.Cut(path, "://"); whole && x.r.URL.IsAbs() {
		_, rest, _ = strings.Cut(rest, "/")
		path = "/" + rest
	}
	if strings.HasPrefix(path, "//") || strings.ContainsAny(path, `#\ `) {
		return ""
	}
	return path
}
