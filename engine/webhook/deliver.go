package webhook

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/weir/weir/ledger"
)

// pageSize is how many deliveries are made between saves of the cursor, and so
// the most that a crash repeats.
const pageSize = 64

// Run delivers until ctx ends.
func (s *Sender) Run(ctx context.Context) {
	for backoff := s.minBackoff; ; {
		before := s.at
		err := s.deliverPage(ctx)
		if s.at != s.saved {
			err = cmp.Or(s.save(ctx), err)
		}
		if ctx.Err() != nil {
			return
		}
		if s.at != before {
			backoff = s.minBackoff
		}
		switch s.report(err); {
		case err != nil:
			refused, _ := errors.AsType[refusal](err)
			s.pause(ctx, max(backoff/2+rand.N(backoff/2+1), refused.retryAfter))
			backoff = min(2*backoff, s.maxBackoff)
		case s.at == before:
			s.pause(ctx, pollInterval)
		}
	}
}

// deliverPage stops at the first delivery that must be tried again.
func (s *Sender) deliverPage(ctx context.Context) error {
	page, err := s.reader.Changes(ctx, s.at, pageSize)
	if err != nil {
		return err
	}
	s.measure(ctx)
	for _, c := range page {
		s.update(func() { s.oldest = payloadOf(c).Timestamp })
		var err error
		if !s.ahead[c.ID] {
			err = s.post(ctx, c)
		}
		switch {
		case err == nil:
			s.pass(c, &s.stats.Delivered)
		case errors.Is(err, errDamaged), rejects(err) && s.hopeless(ctx, c, err):
			s.logSkip(c, err)
			s.pass(c, &s.stats.Skipped)
		default:
			return err
		}
	}
	return nil
}

// pass moves the cursor past a delivery, and counts it.
func (s *Sender) pass(c ledger.Change, counter *int64) {
	s.at, s.stuck = c.Position, stuck{}
	delete(s.ahead, c.ID)
	s.update(func() { *counter++; s.stats.Pending = max(s.stats.Pending-1, 0) })
}

func (s *Sender) logSkip(c ledger.Change, err error) {
	line := s.cfg.Log.Error().Err(err).Str("delivery", deliveryID(c))
	if c.Position.Asks == s.at.Asks {
		line.Int64("detection", c.Position.Detections)
	} else if c.Ask != nil {
		line.Str("ask", c.Ask.ID)
	}
	line.Msg("the webhook has given up on one delivery")
}

// report keeps the outcome of a page for health, and logs it if it is news.
func (s *Sender) report(err error) {
	var before error
	s.update(func() {
		if before, s.err = s.err, err; err != nil {
			s.stats.Failures++
		}
	})
	switch {
	case err != nil && (before == nil || before.Error() != err.Error()):
		s.cfg.Log.Warn().Err(err).Msg("the webhook is failing; deliveries wait in the ledger")
	case err == nil && before != nil:
		s.cfg.Log.Info().Msg("the webhook works again")
	}
}

// measure brings the count of waiting deliveries up to date.
func (s *Sender) measure(ctx context.Context) {
	if end, err := s.reader.End(ctx); err == nil {
		s.update(func() { s.stats.Pending = max(end.Detections-s.at.Detections, 0) + max(end.Asks-s.at.Asks, 0) })
	}
}

// pause waits, and meanwhile keeps the figures fresh.
func (s *Sender) pause(ctx context.Context, d time.Duration) {
	for over := time.After(d); ; {
		select {
		case <-time.After(time.Second):
			s.measure(ctx)
		case <-over:
			return
		case <-ctx.Done():
			return
		}
	}
}
