package bus

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

// ErrMissed tells a watcher that it read too slowly and missed some of the
// feed. The feed goes on.
var ErrMissed = errors.New("the watcher fell behind and missed some of the feed")

// Filter selects from the detection feed. The zero value selects every
// detection in the client's corp.
type Filter struct {
	AllCorps    bool
	MinSeverity events.Severity
}

// WatchDetections subscribes to the live feed, and returns once the bus has the
// subscription. The sequence can be read once. It ends, and the subscription
// with it, when ctx does, when the loop is left, or after an error that wraps
// [ErrClosed] or [ErrDenied].
//
// The feed has no memory: what happens while the client is disconnected is
// only in the ledger.
func (c *Client) WatchDetections(ctx context.Context, filter Filter) (iter.Seq2[events.Detection, error], error) {
	severities := events.Severities()
	lowest := slices.Index(severities, filter.MinSeverity)
	if lowest < 0 && filter.MinSeverity != "" {
		return nil, fmt.Errorf("unknown severity %q (the severities are %v)", filter.MinSeverity, severities)
	}
	corp := c.corp
	if filter.AllCorps {
		corp = "*"
	}
	sub, err := c.subscribe(subjects.Detections + corp + ".*")
	if err != nil {
		return nil, err
	}
	// Unsubscribe fails only when the subscription has already ended.
	stop := context.AfterFunc(ctx, func() { _ = sub.Unsubscribe() })
	return func(yield func(events.Detection, error) bool) {
		defer func() {
			stop()
			_ = sub.Unsubscribe()
		}()
		for more := true; more; {
			msg, err := sub.NextMsgWithContext(ctx)
			var d events.Detection
			switch {
			case ctx.Err() != nil:
				return
			case errors.Is(err, nats.ErrSlowConsumer):
				more = yield(d, ErrMissed)
			case errors.Is(err, nats.ErrBadSubscription):
				yield(d, ErrClosed)
				return
			case err != nil:
				yield(d, classify(err))
				return
			default:
				if err := json.Unmarshal(msg.Data, &d); err != nil {
					more = yield(events.Detection{}, fmt.Errorf("a detection cannot be read: %w", err))
				} else if slices.Index(severities, d.Severity) >= lowest {
					more = yield(d, nil)
				}
			}
		}
	}, nil
}

func (c *Client) subscribe(subject string) (*nats.Subscription, error) {
	if err := c.link.err(); err != nil {
		return nil, err
	}
	sub, err := c.link.conn.SubscribeSync(subject)
	if err != nil {
		return nil, classify(err)
	}
	if err := c.link.flush(c.timeout); err != nil {
		_ = sub.Unsubscribe()
		return nil, err
	}
	return sub, nil
}
