package http

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// firstSlice is how much of a body of known length is judged with its header.
const firstSlice = 64 << 10

type meterKey struct{}

func withMeter(ctx context.Context, m *meter) context.Context {
	return context.WithValue(ctx, meterKey{}, m)
}

// meterOf is that of the guest's request from which ctx stems.
func meterOf(ctx context.Context) *meter { return ctx.Value(meterKey{}).(*meter) }

// headerSize is that of a header in HTTP/1, whatever the version in use.
func headerSize(header http.Header) (n int64) {
	for name, values := range header {
		for _, value := range values {
			n += int64(len(name) + len(": \r\n") + len(value))
		}
	}
	return n + int64(len("\r\n"))
}

// requestSize is that of a request's line and header as the transport writes them.
func requestSize(r *http.Request) int64 {
	n := len(r.Method) + len(strings.TrimPrefix(r.URL.RequestURI(), "http://"+r.URL.Host)) + len("  HTTP/1.1\r\nHost: \r\n") + max(len(r.Host), len(r.URL.Host))
	switch {
	case r.ContentLength < 0:
		n += len("Transfer-Encoding: chunked\r\n")
	case r.Header["Content-Length"] == nil && r.Method != http.MethodGet && r.Method != http.MethodHead:
		n += len("Content-Length: \r\n") + len(strconv.FormatInt(r.ContentLength, 10))
	}
	for name := range r.Trailer {
		n += len("Trailer: \r\n") + len(name)
	}
	// An empty one only keeps the transport from adding its own.
	if agent := r.Header["User-Agent"]; len(agent) == 1 && agent[0] == "" {
		n -= len("User-Agent: \r\n")
	}
	return int64(n) + headerSize(r.Header)
}

// roundTrip meters a request and its reply. Connections to upstreams are shared between
// guests, so it is the messages that are counted.
func (m *meter) roundTrip(transport http.RoundTripper, r *http.Request) (*http.Response, error) {
	if err := m.send(requestSize(r)); err != nil {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, err
	}
	out := r.WithContext(r.Context())
	if r.Body != nil && r.Body != http.NoBody {
		out.Body = &sentBody{r.Body, r, m}
	}
	if r.GetBody != nil {
		out.GetBody = func() (io.ReadCloser, error) {
			again, err := r.GetBody()
			return &sentBody{again, r, m}, err
		}
	}
	reply, err := transport.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	// A refusal shows at the first read.
	_ = m.receive(int64(len("HTTP/1.1 \r\n")+len(reply.Status)) + headerSize(reply.Header))
	received := receivedBody{m.incoming(reply.Body), reply.Body}
	if conn, is := reply.Body.(io.ReadWriteCloser); is && reply.StatusCode == http.StatusSwitchingProtocols {
		reply.Body = upgraded{received, conn, m}
	} else {
		reply.Body = received
	}
	return reply, nil
}

// sentBody is a request's body, with what its framing adds.
type sentBody struct {
	io.ReadCloser
	request *http.Request
	meter   *meter
}

func (b *sentBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	size := int64(n)
	if b.request.ContentLength < 0 && n > 0 {
		size += int64(len(strconv.FormatInt(size, 16)) + len("\r\n\r\n"))
	}
	if b.request.ContentLength < 0 && errors.Is(err, io.EOF) {
		size += int64(len("0\r\n")) + headerSize(b.request.Trailer)
	}
	if refused := b.meter.send(size); refused != nil {
		return 0, refused
	}
	return n, err
}

type receivedBody struct {
	io.Reader
	io.Closer
}

// upgraded is a connection that has switched protocols.
type upgraded struct {
	receivedBody
	conn  io.ReadWriteCloser
	meter *meter
}

func (u upgraded) Write(p []byte) (int, error) {
	if err := u.meter.send(int64(len(p))); err != nil {
		return 0, err
	}
	return u.conn.Write(p)
}

func (u upgraded) CloseWrite() error { return closeWrite(u.conn) }
