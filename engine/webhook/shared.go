package webhook

import (
	"context"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/rs/zerolog"

	"github.com/weir/weir/ledger"
)

const (
	// sharedState is the kind of state in which a cluster's journal carries the cursor.
	sharedState    = "webhook"
	followInterval = time.Second
)

// save records the cursor, for this folder and for the rest of a cluster.
func (s *Sender) save(ctx context.Context) error {
	if s.cfg.Shared != nil {
		mark, err := s.reader.Bookmark(context.WithoutCancel(ctx), s.at)
		if err != nil {
			return err
		}
		value, _ := json.Marshal(mark, writing) // strings and a number
		// If this is lost, the next engine repeats deliveries.
		s.cfg.Shared.Append(ledger.Entry{State: []ledger.State{{Kind: sharedState, Key: []byte("cursor"), Value: value}}})
	}
	err := saveCursor(s.cfg.Dir, s.at)
	if err == nil {
		s.saved = s.at
	}
	return err
}

// catchUp moves a folder's cursor on to the cluster's, if the ledger has that.
func catchUp(ctx context.Context, dir string, reader *ledger.Reader) error {
	var mark *ledger.Bookmark
	err := reader.LoadState(ctx, sharedState, func(_, value []byte) error { return json.Unmarshal(value, &mark) })
	if err != nil || mark == nil {
		return err
	}
	at, err := reader.Find(ctx, *mark)
	if err != nil {
		return err
	}
	own, err := Cursor(dir)
	if err != nil {
		return err
	}
	if own != nil {
		if at = furthest(at, *own); at == *own {
			return nil
		}
	}
	return saveCursor(dir, at)
}

func furthest(a, b ledger.Position) ledger.Position {
	return ledger.Position{Detections: max(a.Detections, b.Detections), Asks: max(a.Asks, b.Asks)}
}

// Follow keeps the cursor of a standby's folder up with the active engine's until ctx
// ends, so that a prune there keeps just what has not been delivered.
func Follow(ctx context.Context, dir string, log zerolog.Logger) {
	log = log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	for ctx.Err() == nil {
		reader, err := ledger.OpenReader(dir)
		if err == nil {
			err = catchUp(ctx, dir, reader)
			_ = reader.Close() // it has only read
		}
		if err != nil && ctx.Err() == nil {
			log.Warn().Err(err).Msg("cannot follow the webhook's cursor")
		}
		select {
		case <-time.After(followInterval):
		case <-ctx.Done():
		}
	}
}

// Unshare removes the cluster's cursor from the ledger of an engine that has no webhook.
func Unshare(l *ledger.Ledger) error {
	return l.LoadState(sharedState, func(key, _ []byte) error {
		l.Append(ledger.Entry{State: []ledger.State{{Kind: sharedState, Key: key}}})
		return nil
	})
}
