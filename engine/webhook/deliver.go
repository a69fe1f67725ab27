package webhook

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/weir/weir/ledger"
)

const (
	// pageSize is how many deliveries are made between saves of the cursor, and so
	// the most that a crash repeats.
	pageSize = 64
	// patience is how often a delivery is rejected before later ones are tried, and
	// probes how many of those are tried after each further rejection.
	patience, probes = 5, 8
)

// stuck tells a delivery that the receiver will never take from a receiver that
// takes nothing, as with a wrong secret. A status alone cannot: both may be 400.
type stuck struct {
	rejections int
	// probed is the place after the last later delivery that was tried.
	probed ledger.Position
	// accepted is the ID of the later delivery that the receiver took. Those before
	// it get one more attempt each.
	accepted string
}

// Run delivers until ctx ends.
func (s *Sender) Run(ctx context.Context) {
	for backoff := s.minBackoff; ; {
		before := s.at
		err := s.deliverPage(ctx)
		if s.at != s.saved {
			saveErr := saveCursor(s.cfg.Dir, s.at)
			if err = cmp.Or(saveErr, err); saveErr == nil {
				s.saved = s.at
			}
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
		case s.at == before && s.stuck.accepted == "":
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
	if s.measure(ctx); len(page) == 0 {
		s.stuck = stuck{}
	}
	for _, c := range page {
		s.update(func() { s.oldest = payloadOf(c).Timestamp })
		if c.ID == s.stuck.accepted {
			s.stuck = stuck{}
			s.pass(c, &s.stats.Delivered)
			continue
		}
		switch err := s.post(ctx, c); {
		case err == nil:
			s.pass(c, &s.stats.Delivered)
		case errors.Is(err, errDamaged), rejects(err) && s.stuck.accepted != "":
			s.logSkip(c, err)
			s.pass(c, &s.stats.Skipped)
		case rejects(err) && s.laterAccepted(ctx, c):
			return nil
		default:
			return err
		}
	}
	return nil
}

// pass moves the cursor past a delivery, and counts it.
func (s *Sender) pass(c ledger.Change, counter *int64) {
	s.at, s.stuck.rejections = c.Position, 0
	s.update(func() { *counter++; s.stats.Pending = max(s.stats.Pending-1, 0) })
}

// laterAccepted notes a rejection. Once patience has run out it tries some of the
// deliveries after c, further on each time, and reports whether one was taken.
func (s *Sender) laterAccepted(ctx context.Context, c ledger.Change) bool {
	if s.stuck.rejections++; s.stuck.rejections < patience {
		s.stuck.probed = c.Position
		return false
	}
	later, _ := s.reader.Changes(ctx, s.stuck.probed, probes) // The next page meets the same error.
	for _, next := range later {
		err := s.post(ctx, next)
		if err == nil {
			s.stuck.accepted = next.ID
			return true
		}
		if !rejects(err) && !errors.Is(err, errDamaged) {
			break
		}
		s.stuck.probed = next.Position
	}
	return false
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
