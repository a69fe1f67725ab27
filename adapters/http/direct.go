package http

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/weir/weir/adapters/http/internal/opening"
	"github.com/weir/weir/adapters/http/internal/reach"
)

// directListener catches connections that were meant for their upstream.
type directListener struct {
	net.Listener
	nameOf func(netip.Addr) (string, bool)
}

func (l directListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		to := conn.LocalAddr().(*net.TCPAddr).AddrPort()
		addr := reach.Plain(to.Addr())
		host, named := l.nameOf(addr)
		if !named {
			host = addr.String()
		}
		// The guest's own loopback is not the host's.
		if addr.IsLoopback() {
			_ = conn.Close()
			continue
		}
		request := "CONNECT " + net.JoinHostPort(host, strconv.Itoa(int(to.Port()))) + " HTTP/1.1\r\n\r\n"
		return &directConn{conn, io.MultiReader(strings.NewReader(request), conn)}, nil
	}
}

// directConn begins with the CONNECT that its client would have sent to a proxy. The
// client expects no answer to it.
type directConn struct {
	net.Conn
	from io.Reader
}

func (c *directConn) Read(p []byte) (int, error) { return c.from.Read(p) }
func (c *directConn) CloseWrite() error          { return closeWrite(c.Conn) }

func (c *guestConn) direct() bool {
	_, is := c.Conn.(*directConn)
	return is
}

// refuseDirect answers in the client's own protocol, if that is one in which it can be told why.
func (x *exchange) refuseDirect(t *tunnel, no *refusal) {
	_ = t.SetDeadline(time.Now().Add(drainTime))
	first := opening.Read(t)
	var conn net.Conn = t
	switch t.unread(first.Bytes); {
	case first.Protocol == opening.TLS && t.kind == intercepted:
		conn = x.intercept(t, "http/1.1")
	case first.Protocol != opening.HTTP:
		return
	}
	if _, err := http.ReadRequest(bufio.NewReader(io.LimitReader(conn, maxHeaderBytes))); err == nil {
		no.answerRaw(conn)
		_ = closeWrite(conn)
		_, _ = io.CopyN(io.Discard, conn, maxEarly)
	}
}
