package bus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

const (
	// waitHold is how long the engine holds one wait.
	waitHold = 5 * time.Second
	// askPatience is how long a wait outlasts an engine that cannot be reached. An
	// ask survives a restart, so a short outage need not end it.
	askPatience = 30 * time.Second
)

// WaitForAsk returns once the ask is approved or denied. After an approval, send
// the same event again: it is decided with the ask's rules waived. When ctx ends
// the engine is told, and denies the ask unless another action waits on it.
func (c *Client) WaitForAsk(ctx context.Context, id string) (events.AskState, error) {
	wait, heard := events.AskWait{Ask: id, Waiter: rand.Text()}, time.Now()
	for {
		state, err := c.poll(ctx, wait)
		switch {
		case ctx.Err() != nil:
			wait.Leave = true
			body, _ := json.Marshal(wait) // it was marshalled for the poll
			// If this is lost, the engine notices that the polls have stopped.
			_ = c.link.publish(c.waitSubject, "", body)
			return events.AskState{}, ctx.Err()
		case errors.Is(err, adapters.ErrUnreachable) && time.Since(heard) < askPatience:
			select {
			case <-ctx.Done():
			case <-time.After(reconnectWait):
			}
		case err != nil || state.Status != events.AskPending:
			return state, err
		default:
			heard = time.Now()
		}
	}
}

func (c *Client) poll(ctx context.Context, wait events.AskWait) (state events.AskState, err error) {
	body, err := json.Marshal(wait)
	if err != nil {
		return state, err
	}
	reply, err := c.request(ctx, c.waitSubject, body, waitHold+c.timeout)
	if err != nil {
		return state, err
	}
	if err := json.Unmarshal(reply, &state); err != nil {
		return state, fmt.Errorf("the engine's reply cannot be read: %w", err)
	}
	if state.Error != "" {
		return state, errors.New(state.Error)
	}
	return state, nil
}
