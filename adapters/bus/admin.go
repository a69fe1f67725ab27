package bus

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

// Admin calls one of the engine's operator operations, such as "counters". It
// sends in as JSON, or {} when in is nil, and decodes the answer into out unless
// that is nil. The operation's own failure comes back as the error.
func (c *Client) Admin(ctx context.Context, operation string, in, out any) error {
	for token := range strings.SplitSeq(operation, ".") {
		if err := events.CheckSubjectToken(token); err != nil {
			return fmt.Errorf("operation %w", err)
		}
	}
	if in == nil {
		in = struct{}{}
	}
	body, err := json.Marshal(in)
	if err != nil {
		return fmt.Errorf("the %s request cannot be written as JSON: %w", operation, err)
	}
	reply, err := c.request(ctx, c.adminPrefix+operation, body, c.timeout)
	if errors.Is(err, errNoEngine) && c.adminPrefix == subjects.Admin {
		return fmt.Errorf("%w (if corps are spread over partitions, name one)", err)
	}
	if err != nil {
		return err
	}
	var failure struct {
		Error string `json:"error"`
	}
	if json.Unmarshal(reply, &failure, json.RejectUnknownMembers(true)) == nil && failure.Error != "" {
		return errors.New(failure.Error)
	}
	if out == nil {
		return nil
	}
	if err := json.Unmarshal(reply, out); err != nil {
		return fmt.Errorf("the engine's reply to %s cannot be read: %w", operation, err)
	}
	return nil
}

func (c *Client) request(ctx context.Context, subject string, body []byte, timeout time.Duration) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	type outcome struct {
		reply []byte
		err   error
	}
	done := make(chan outcome, 1)
	id := c.link.newID()
	c.link.expect(id, request{subject: subject, answer: func(reply []byte, err error) { done <- outcome{reply, err} }})
	defer c.link.forget(id)
	_ = c.link.send(id, subject, body) // The answer has the failure.
	select {
	case o := <-done:
		return o.reply, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(timeout):
		return nil, c.timedOut()
	}
}
