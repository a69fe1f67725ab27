// Package webhook posts a ledger's detections and asks to one URL, signed as the
// Standard Webhooks specification describes.
//
// It promises delivery in order and at least once, across outages, restarts and failovers.
// The ledger is its only queue, so it holds one page in memory and no decision
// waits for it. It gives up on a delivery only when the receiver goes on rejecting
// it while accepting later ones.
package webhook

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/rs/zerolog"
	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/weir/weir/ledger"
)

const (
	timeout       = 15 * time.Second
	pollInterval  = 100 * time.Millisecond
	maxRetryAfter = 5 * time.Minute
	// maxHealthyLag is how many deliveries may wait before health says so.
	maxHealthyLag = 10_000
)

// Config is what a [Sender] needs.
type Config struct {
	// Dir is the data folder, which has the ledger and keeps the cursor.
	Dir string
	// URL is the receiver. No part of it appears in a log or an error.
	URL string
	// Secret is whsec_ and the key in base64.
	Secret string
	// Shared is the ledger in Dir if it is one of a cluster's. The cursor then goes
	// through it as well, so that the next active engine carries on from there.
	Shared *ledger.Ledger
	Log    zerolog.Logger
}

// Stats are a sender's figures since it was opened.
type Stats struct {
	// Pending is the number of deliveries to come, and Lag the age of the first.
	Pending int64
	Lag     time.Duration
	// Failures counts failed attempts, and Skipped the deliveries given up on.
	Delivered, Failures, Skipped int64
}

// Sender delivers one ledger to one receiver. A data folder takes one at a time.
type Sender struct {
	cfg    Config
	signer *standard.Webhook
	client *http.Client
	reader *ledger.Reader
	// The wait after a failure doubles from the first of these to the second.
	minBackoff, maxBackoff time.Duration

	// at is the place after the last delivery that is done with. Only Run uses these.
	at, saved ledger.Position
	stuck     stuck
	// ahead has the IDs of the deliveries after at that were accepted out of turn.
	ahead map[string]bool

	mu     sync.Mutex
	stats  Stats
	oldest time.Time
	err    error
}

// CheckURL refuses what cannot be a [Config.URL].
func CheckURL(text string) error {
	if u, err := url.Parse(text); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return errors.New("the webhook's URL must be like https://host/path")
	}
	return nil
}

// Open finds where to resume, which on first use is the ledger's end.
func Open(ctx context.Context, cfg Config) (*Sender, error) {
	signer, err := newSigner(cfg.Secret)
	if err = errors.Join(CheckURL(cfg.URL), err); err != nil {
		return nil, err
	}
	s := &Sender{cfg: cfg, signer: signer, ahead: map[string]bool{}, minBackoff: 250 * time.Millisecond, maxBackoff: 30 * time.Second, client: &http.Client{
		// No proxy is taken from the environment, where it may well be Weir's own.
		Transport:     &http.Transport{IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: maxReply},
		Timeout:       timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if s.reader, err = ledger.OpenReader(cfg.Dir); err != nil {
		return nil, err
	}
	if err := s.resume(ctx); err != nil {
		return nil, errors.Join(err, s.reader.Close())
	}
	return s, nil
}

func (s *Sender) resume(ctx context.Context) error {
	if s.cfg.Shared != nil {
		if err := catchUp(ctx, s.cfg.Dir, s.reader); err != nil {
			return err
		}
	}
	saved, err := Cursor(s.cfg.Dir)
	if err != nil {
		return err
	}
	if s.at, err = s.reader.End(ctx); err != nil {
		return err
	}
	if saved != nil {
		// A ledger restored from a backup ends before the cursor, and numbers new rows from there.
		s.at = ledger.Position{Detections: min(saved.Detections, s.at.Detections), Asks: min(saved.Asks, s.at.Asks)}
	}
	return s.save(ctx)
}

// Close releases the ledger and the connection. Run must have returned.
func (s *Sender) Close() error {
	s.client.CloseIdleConnections()
	return s.reader.Close()
}

// Stats returns the current figures. It reads memory only.
func (s *Sender) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	if stats.Pending > 0 && !s.oldest.IsZero() {
		stats.Lag = max(time.Since(s.oldest), 0)
	}
	return stats
}

// Err says why deliveries are failing or far behind, or is nil.
func (s *Sender) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return fmt.Errorf("%w (deliveries waiting: %d)", s.err, s.stats.Pending)
	case s.stats.Pending > maxHealthyLag:
		return fmt.Errorf("the receiver is not keeping up (deliveries waiting: %d)", s.stats.Pending)
	}
	return nil
}

func (s *Sender) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}
