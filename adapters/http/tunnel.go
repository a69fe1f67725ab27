package http

import (
	"io"
	"slices"
	"time"
)

// maxEarly is how much a client may send in a tunnel that is not yet admitted.
const maxEarly = 128 << 10

// tunnelKind is the value of an event's label tunnel.
type tunnelKind string

const (
	// opaque is passed on unread.
	opaque tunnelKind = "opaque"
	// intercepted is TLS that ends at the adapter.
	intercepted tunnelKind = "intercepted"
	// plain is HTTP without TLS, which is always read.
	plain tunnelKind = "plain"
	// raw is passed on unread, whatever its protocol, because the operator allows that.
	raw tunnelKind = "raw"
	// unknown has turned out to carry a protocol that is not allowed.
	unknown tunnelKind = "unknown"
)

// tunnel is a guest's connection after its CONNECT.
type tunnel struct {
	*guestConn
	token  string
	target target
	route  *route
	kind   tunnelKind
	// pending has been read from the connection, and is yet to be used.
	pending []byte
}

func (t *tunnel) Read(p []byte) (int, error) {
	if len(t.pending) == 0 {
		t.pending = nil
		return t.guestConn.Read(p)
	}
	n := copy(p, t.pending)
	t.pending = t.pending[n:]
	return n, nil
}

func (t *tunnel) unread(p []byte) { t.pending = slices.Concat(p, t.pending) }

// established tells the client that its CONNECT has succeeded, if it sent one.
func (t *tunnel) established() (told bool) {
	if t.direct() {
		return true
	}
	_, err := io.WriteString(t, "HTTP/1.1 200 Connection established\r\n\r\n")
	return err == nil
}

// watch calls gone if the client leaves, or sends too much, before stop is called.
// Nothing else may read the tunnel until then.
func (t *tunnel) watch(gone func()) (stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer gone()
		buffer := make([]byte, 2048)
		for err := error(nil); err == nil && len(t.pending) <= maxEarly; {
			var n int
			n, err = t.guestConn.Read(buffer)
			t.pending = append(t.pending, buffer[:n]...)
		}
	}()
	return func() {
		_ = t.SetReadDeadline(time.Now())
		<-done
		_ = t.SetReadDeadline(time.Time{})
	}
}

// alert sends a fatal TLS alert, so that the client has a cause to report.
func (t *tunnel) alert(description byte) {
	const alertRecord, fatal = 21, 2
	_, _ = t.Write([]byte{alertRecord, 3, 3, 0, 2, fatal, description})
}
