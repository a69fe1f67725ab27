package mcp

import (
	"context"
	"slices"
	"sync"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

// client is the scope within which a request's id means something.
type client struct {
	guest   adapters.Identity
	session string
}

// pending holds the frames that are neither forwarded nor refused yet, so that a
// cancellation can find them. The limits on waits and connections bound it.
type pending struct {
	mu     sync.Mutex
	frames map[*pendingFrame]struct{}
}

type pendingFrame struct {
	from   client
	keys   []string
	cancel context.CancelCauseFunc
}

// cancellation is the cause that ends a cancelled frame's context.
type cancellation struct{ key string }

func (cancellation) Error() string { return "the client cancelled the request" }

// enter obeys the cancellations in frame, and returns a context that ends when a
// later one names any of its requests.
func (p *pending) enter(ctx context.Context, from client, frame jsonrpc.Frame) (_ context.Context, leave func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	own := &pendingFrame{from: from, cancel: cancel}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, m := range frame.Messages {
		if m.IsRequest() {
			own.keys = append(own.keys, jsonrpc.Key(m.ID))
		} else if m.Cancels != "" {
			p.cancel(from, m.Cancels)
		}
	}
	if p.frames == nil {
		p.frames = map[*pendingFrame]struct{}{}
	}
	p.frames[own] = struct{}{}
	return ctx, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.frames, own)
		cancel(nil)
	}
}

func (p *pending) cancel(from client, key string) {
	for frame := range p.frames {
		if frame.from == from && slices.Contains(frame.keys, key) {
			frame.cancel(cancellation{key})
		}
	}
}
