package http

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/http/internal/reach"
)

// holder is whom a connection counts against: its guest, or until that is known, its source.
type holder struct {
	guest  adapters.Identity
	source netip.Addr
}

// doorway accepts the connections that there is room for.
type doorway struct {
	net.Listener
	server *Server
}

func (d doorway) Accept() (net.Conn, error) {
	s := d.server
	for {
		conn, err := d.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &guestConn{Conn: conn, server: s, source: reach.Plain(conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr())}
		c.holder, c.clientIP = holder{source: c.source}, c.source.String()
		if id, known := s.gate.Guests.Identify(c.source, ""); known {
			c.holder = holder{guest: id}
		}
		if !s.connections.Take(c.holder, 1) {
			s.count.connectionsRefused.Add(1)
			_ = conn.Close()
			continue
		}
		c.open, c.end = context.WithCancel(s.working)
		c.silence = time.AfterFunc(s.limits.silence, func() {
			s.count.connectionsSilent.Add(1)
			c.end()
		})
		context.AfterFunc(c.open, func() { _ = c.Close() })
		return c, nil
	}
}

// guestConn is a guest's connection. It holds its slot until it is closed, also
// once it has become a tunnel or a websocket.
type guestConn struct {
	net.Conn
	server *Server
	source netip.Addr
	// clientIP is source as events have it.
	clientIP string
	// lastHost spares most requests the search for their host's provider.
	lastHost atomic.Pointer[providerHost]
	silence  *time.Timer
	// open lasts as long as the connection, and ending it closes the connection.
	open context.Context
	end  context.CancelFunc

	mu     sync.Mutex
	holder holder
	closed bool
}

func (c *guestConn) Read(p []byte) (int, error)  { return c.passed(c.Conn.Read(p)) }
func (c *guestConn) Write(p []byte) (int, error) { return c.passed(c.Conn.Write(p)) }
func (c *guestConn) CloseWrite() error           { return closeWrite(c.Conn) }

func (c *guestConn) passed(n int, err error) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n > 0 && !c.closed {
		c.silence.Reset(c.server.limits.silence)
	}
	return n, err
}

func (c *guestConn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil
	}
	c.closed = true
	c.end()
	c.silence.Stop()
	c.server.connections.Give(c.holder, 1)
	return c.Conn.Close()
}

// assign counts the connection against a guest, if that guest has room for it.
func (c *guestConn) assign(guest adapters.Identity) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	to := holder{guest: guest}
	if c.holder == to {
		return true
	}
	if c.closed || !c.server.connections.Take(to, 1) {
		return false
	}
	c.server.connections.Give(c.holder, 1)
	c.holder = to
	return true
}

// closeWrite passes an end of input on, by closing the whole connection if it must.
func closeWrite(conn io.Closer) error {
	if half, can := conn.(interface{ CloseWrite() error }); can {
		return half.CloseWrite()
	}
	return conn.Close()
}

// connKey finds a request's *guestConn or *tunnel in its context.
type connKey struct{}

func withConn(ctx context.Context, conn net.Conn) context.Context {
	if secured, is := conn.(*tls.Conn); is {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// handover is a listener for connections that are already open.
type handover struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newHandover(addr net.Addr) *handover {
	return &handover{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (h *handover) offer(conn net.Conn) (taken bool) {
	select {
	case h.conns <- conn:
		return true
	case <-h.closed:
		return false
	}
}

func (h *handover) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handover) Addr() net.Addr { return h.addr }

func (h *handover) Close() error {
	h.once.Do(func() { close(h.closed) })
	return nil
}
