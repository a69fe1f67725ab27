package slots

import (
	"net"
	"net/http"
	"sync"
	"sync/atomic"
)

// Conns bounds the connections of an [http.Server], whose ConnState is Track.
type Conns[Holder comparable] struct {
	Pool *Pool[Holder]
	// Holder says whose connection this is.
	Holder func(net.Conn) Holder
	// Running counts each connection until it is closed or hijacked.
	Running *sync.WaitGroup

	holders sync.Map // of net.Conn to Holder
	refused atomic.Uint64
}

// Track closes a new connection that the pool has no room for.
func (c *Conns[Holder]) Track(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		c.Running.Add(1)
		if holder := c.Holder(conn); c.Pool.Take(holder, 1) {
			c.holders.Store(conn, holder)
		} else {
			c.refused.Add(1)
			_ = conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		if holder, counted := c.holders.LoadAndDelete(conn); counted {
			c.Pool.Give(holder.(Holder), 1)
		}
		c.Running.Done()
	}
}

// Refused is how many connections Track has closed.
func (c *Conns[Holder]) Refused() uint64 { return c.refused.Load() }
