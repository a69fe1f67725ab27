package guard

import (
	"net"
	"sync"
)

// boundedListener leaves further connections in the kernel's queue while it has
// as many open as room holds.
type boundedListener struct {
	net.Listener
	room chan struct{}
	// stopped ends the wait for room.
	stopped <-chan struct{}
}

func (l boundedListener) Accept() (net.Conn, error) {
	select {
	case l.room <- struct{}{}:
	case <-l.stopped:
		return nil, net.ErrClosed
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		<-l.room
		return nil, err
	}
	return boundedConn{conn.(*net.TCPConn), sync.OnceFunc(func() { <-l.room })}, nil
}

// boundedConn keeps CloseWrite, without which a refusal can be lost to a reset.
type boundedConn struct {
	*net.TCPConn
	release func()
}

func (c boundedConn) Close() error {
	c.release()
	return c.TCPConn.Close()
}
