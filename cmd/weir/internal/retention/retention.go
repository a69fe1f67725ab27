// Package retention prunes a ledger of its old rows. It never removes one that the
// webhook has still to deliver, and a wrong system clock does not make rows old.
package retention

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/webhook"
	"github.com/weir/weir/ledger"
)

// Undelivered ends a sentence about the old rows that were kept.
const Undelivered = "that the webhook has not delivered (if it is no longer used, remove webhook.cursor from the data folder)"

// Prune prunes the ledger of a data folder once. The webhook's cursor, if there is
// one, takes the place of opts.Unread.
func Prune(ctx context.Context, dir string, opts ledger.PruneOptions) (ledger.Pruned, error) {
	cursor, err := webhook.Cursor(dir)
	if err != nil {
		return ledger.Pruned{}, err
	}
	opts.Unread = cmp.Or(cursor, opts.Unread)
	return ledger.Prune(ctx, dir, opts)
}

// Pruner keeps the ledger in Dir to the rows of the last Keep.
type Pruner struct {
	Dir  string
	Keep time.Duration
	// Clock is the system's time of day, by default [time.Now].
	Clock func() time.Time
	// Webhook says that there is one, so that its rows stay until it has a cursor.
	Webhook bool
	Log     zerolog.Logger

	failure atomic.Pointer[error]
	total   atomic.Int64
}

// Run prunes at once, and then every tenth of Keep, within bounds, until ctx ends.
func (p *Pruner) Run(ctx context.Context) {
	for ctx.Err() == nil {
		p.prune(ctx)
		select {
		case <-time.After(min(max(p.Keep/10, time.Second), time.Hour)):
		case <-ctx.Done():
		}
	}
}

// now is the earlier of the system's time and the last that the engine saved. It is
// zero for a ledger that has no time yet.
func (p *Pruner) now(ctx context.Context) (time.Time, error) {
	reader, err := ledger.OpenReader(p.Dir)
	if err != nil {
		return time.Time{}, err
	}
	defer reader.Close()
	saved, err := engine.SavedTime(ctx, reader)
	system := time.Now()
	if p.Clock != nil {
		system = p.Clock()
	}
	if system.Before(saved) {
		return system, err
	}
	return saved, err
}

func (p *Pruner) pruneOld(ctx context.Context) (ledger.Pruned, error) {
	now, err := p.now(ctx)
	if err != nil || now.IsZero() {
		return ledger.Pruned{}, err
	}
	opts := ledger.PruneOptions{Before: now.Add(-p.Keep), Now: now, By: "retention"}
	if p.Webhook {
		opts.Unread = &ledger.Position{}
	}
	return Prune(ctx, p.Dir, opts)
}

func (p *Pruner) prune(ctx context.Context) {
	pruned, err := p.pruneOld(ctx)
	p.failure.Store(&err)
	p.total.Add(pruned.Total())
	if err != nil && ctx.Err() == nil {
		p.Log.Error().Err(err).Msg("retention has failed")
	}
	if pruned.Unread > 0 {
		p.Log.Warn().Int64("rows", pruned.Unread).Msg("retention keeps old rows " + Undelivered)
	}
	if pruned.Total() > 0 {
		p.Log.Info().Int64("detections", pruned.Detections).Int64("calls", pruned.Calls).
			Int64("asks", pruned.Asks).Int64("actions", pruned.Actions).Msg("ledger pruned")
	}
}

// Err says why the last prune failed, or is nil.
func (p *Pruner) Err() error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Metrics reports each figure under the name that /metrics gives it.
func (p *Pruner) Metrics(counter, _ func(name, help string, value int64)) {
	counter("weir_ledger_pruned_total", "Rows removed by retention.", p.total.Load())
}
