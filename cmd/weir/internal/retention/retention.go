// Package retention prunes a ledger of its old rows. It never removes one that the
// webhook has still to deliver.
package retention

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/engine/webhook"
	"github.com/weir/weir/ledger"
)

// Undelivered ends a sentence about the old rows that were kept.
const Undelivered = "that the webhook has not delivered (if it is no longer used, remove webhook.cursor from the data folder)"

// Prune prunes the ledger of a data folder once.
func Prune(ctx context.Context, dir string, opts ledger.PruneOptions) (_ ledger.Pruned, err error) {
	if opts.Unread, err = webhook.Cursor(dir); err != nil {
		return ledger.Pruned{}, err
	}
	return ledger.Prune(ctx, dir, opts)
}

// Pruner keeps the ledger in Dir to the rows of the last Keep.
type Pruner struct {
	Dir  string
	Keep time.Duration
	Log  zerolog.Logger

	failure atomic.Pointer[error]
	total   atomic.Int64
}

// Run prunes at once, and then every tenth of Keep, within bounds, until ctx ends.
func (p *Pruner) Run(ctx context.Context) {
	for ctx.Err() == nil {
		p.prune(ctx, time.Now())
		select {
		case <-time.After(min(max(p.Keep/10, time.Second), time.Hour)):
		case <-ctx.Done():
		}
	}
}

func (p *Pruner) prune(ctx context.Context, now time.Time) {
	pruned, err := Prune(ctx, p.Dir, ledger.PruneOptions{Before: now.Add(-p.Keep), Now: now, By: "retention"})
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
