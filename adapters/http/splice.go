package http

import (
	"context"
	"errors"
	"io"
	"time"
)

// splice copies both ways until both have ended, or either fails.
func (x *exchange) splice(t *tunnel) (connected bool) {
	upstream, err := x.router.connect(t.open, t.route)
	if err != nil {
		x.upstreamFailed(err)
		return false
	}
	m := x.newMeter(t.open)
	defer m.close()
	context.AfterFunc(t.open, func() {
		if m.refusal() != nil {
			// Closing at once could reset the connection, and lose bytes that were admitted.
			_ = upstream.SetDeadline(time.Now().Add(drainTime))
			_ = closeWrite(upstream)
			_, _ = io.CopyN(io.Discard, upstream, mostSlice)
		}
		_ = upstream.Close()
	})
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		// An upstream that stops reading may still have an answer on its way.
		if _ = pump(upstream, m.outgoing(t)); m.refusal() != nil {
			t.end()
		}
		_ = closeWrite(upstream)
	}()
	if err := pump(t, m.incoming(upstream)); err != nil || t.CloseWrite() != nil {
		t.end()
	}
	<-sent
	return true
}

// A tunnel's buffer starts small, and grows with what it has carried, so that bulk data
// is judged in few slices, and a limit can still be nearly filled.
const leastSlice, mostSlice, carriedPerSlice = 16 << 10, 512 << 10, 16

// pump copies until the end of from.
func pump(to io.Writer, from io.Reader) error {
	for buffer, carried := make([]byte, leastSlice), 0; ; {
		n, err := from.Read(buffer)
		if carried += n; n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return err
			}
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case n == len(buffer) && n < mostSlice && n < carried/carriedPerSlice:
			buffer = make([]byte, 2*n)
		}
	}
}
