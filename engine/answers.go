package engine

import (
	"context"
	"time"

	"github.com/weir/weir/engine/internal/asks"
	"github.com/weir/weir/events"
)

// The ways that an answer can fail, other than for the ledger.
var (
	ErrNoSuchAsk = asks.ErrNoSuchAsk
	ErrAnswered  = asks.ErrAnswered
)

// Asks returns the pending asks, oldest first. It reads memory only.
func (e *Engine) Asks() []events.AskRecord { return e.asks.Pending(e.clock().UnixNano()) }

// Deny refuses an ask, and all that wait on it.
func (e *Engine) Deny(id, by string) (events.AskRecord, error) {
	return e.asks.Deny(id, by, e.clock().UnixNano())
}

// Approve lets one event identical to the ask's be decided with the ask's rules
// waived. With a span it also waives them for their keys for that long. Nothing
// is released until the approval is on disk.
func (e *Engine) Approve(id, by string, span time.Duration) (events.AskRecord, error) {
	return e.asks.Approve(id, by, span, e.clock().UTC())
}

// Await is a host's wait for the answer to one of its corp's asks. It returns when
// there is one or when ctx ends, which must be within a few seconds. An ask that
// is not known counts as denied.
func (e *Engine) Await(ctx context.Context, corp string, wait events.AskWait) events.AskState {
	return e.asks.Await(ctx, corp, wait, e.clock().UnixNano())
}
