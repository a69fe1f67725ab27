package webhook

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"syscall"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// maxReply is how much of a reply is read, so that its connection can be used again.
const maxReply = 64 << 10

var errDamaged = errors.New("its row in the ledger is damaged")

var writing = json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true))

type payload struct {
	Type      string    `json:"type"`
	Timestamp time.Time `json:"timestamp"`
	Data      any       `json:"data"`
}

// payloadOf has no Data for a damaged row.
func payloadOf(c ledger.Change) payload {
	switch {
	case c.Detection != nil:
		return payload{"detection.recorded", c.Detection.Time, c.Detection}
	case c.Ask == nil:
		return payload{}
	case c.Ask.Status == events.AskPending:
		return payload{"ask.opened", c.Ask.Time, c.Ask}
	}
	return payload{"ask.answered", c.Ask.Answered, c.Ask}
}

func deliveryID(c ledger.Change) string { return "msg_" + c.ID }

// refusal is an answer other than 2xx.
type refusal struct {
	status     int
	retryAfter time.Duration
}

func (r refusal) Error() string { return "the receiver answered " + strconv.Itoa(r.status) }

// rejects reports whether a failure could be about the delivery itself, and not
// about the receiver's state.
func rejects(err error) bool {
	r, _ := errors.AsType[refusal](err)
	return r.status >= http.StatusBadRequest && r.status <= http.StatusInternalServerError &&
		r.status != http.StatusRequestTimeout && r.status != http.StatusTooManyRequests
}

// post makes one attempt at a delivery.
func (s *Sender) post(ctx context.Context, c ledger.Change) error {
	p := payloadOf(c)
	body, err := json.Marshal(p, writing)
	if err != nil || p.Data == nil {
		return errDamaged
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, s.cfg.URL, bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	id, now := deliveryID(c), time.Now()
	signature, err := s.signer.Sign(id, now, body)
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "weir")
	req.Header.Set(standard.HeaderWebhookID, id)
	req.Header.Set(standard.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	req.Header.Set(standard.HeaderWebhookSignature, signature)
	resp, err := s.client.Do(req)
	if err != nil {
		return withoutURL(err)
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, maxReply)
	if resp.StatusCode/100 == 2 {
		return nil
	}
	seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 16)
	return refusal{resp.StatusCode, min(time.Duration(seconds)*time.Second, maxRetryAfter)}
}

// withoutURL says what went wrong in words of its own. Any part of the URL may be
// a secret, and the client's errors quote both it and the receiver.
func withoutURL(err error) error {
	why := "the connection failed, or the answer was not HTTP"
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		why = errno.Error()
	} else if _, ok := errors.AsType[*net.DNSError](err); ok {
		why = "its name does not resolve"
	} else if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		why = "its certificate is not trusted"
	} else if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		why = "no answer in time"
	}
	return fmt.Errorf("cannot reach the receiver: %s", why)
}
