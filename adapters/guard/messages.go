package guard

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/weir/weir/events"
)

// Connection gates the messages of one WebSocket, whichever library carries it.
type Connection struct {
	guard  *Guard
	caller Caller
	id     string
}

// Connection returns the gate for a WebSocket that the caller has just opened.
func (g *Guard) Connection(c Caller) *Connection {
	// Short enough for the ledger not to redact it as a secret.
	return &Connection{guard: g, caller: c, id: rand.Text()[:20]}
}

// Message decides one whole message of this size. Drop a message that is
// refused, and leave the connection open.
func (c *Connection) Message(ctx context.Context, bytes int) events.Decision {
	return c.message(ctx, c.caller, bytes)
}

func (c *Connection) message(ctx context.Context, caller Caller, bytes int) events.Decision {
	e := &events.SecurityEvent{Type: events.WSMessage, WS: &events.WS{Connection: c.id, Bytes: int64(bytes)}}
	return c.guard.logged(caller, e.Type, c.guard.decide(ctx, caller, e))
}

// Heartbeat calls ping at every [Config.Heartbeat], and gives it that long to
// get its answer. It returns when a ping fails or ctx ends; close the connection then.
func (c *Connection) Heartbeat(ctx context.Context, ping func(context.Context) error) error {
	interval := c.guard.cfg.Heartbeat
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		waiting, cancel := context.WithTimeout(ctx, interval)
		err := ping(waiting)
		cancel()
		if err != nil {
			return err
		}
	}
}
