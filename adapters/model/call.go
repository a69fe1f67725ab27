package model

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters/model/internal/coding"
	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/events"
)

const (
	// unseenPerSecond is the output assumed, for each choice, of a call that broke
	// off while the provider had shown nothing of it.
	unseenPerSecond = 200
	// maxComplaint is how much of a 400 is searched for a lower cap.
	maxComplaint = 16 << 10
)

// call is a metered exchange, from its hold to its settlement.
type call struct {
	*exchange
	request *wire.Request
	event   events.SecurityEvent
	meter   *wire.Meter
	// held is the output that the hold covers.
	held    int64
	started time.Time
	// sent says that the whole request has been written.
	sent atomic.Bool
	// ran says that the provider took the call, or may have.
	ran, settled bool
}

func (c *call) run(credential string) {
	worst := c.request.Worst
	worst.Call, worst.Provider = rand.Text(), c.provider
	c.event = events.SecurityEvent{Type: events.ModelRequest, Credential: credential, Model: &worst}
	if source := addrPort(c.r.RemoteAddr).Addr(); source.IsValid() {
		c.event.ClientIP = source.String()
	}
	d := c.gate.Hold(c.r.Context(), c.guest, &c.event)
	if !d.Allowed() {
		if d.Error != "" && c.r.Context().Err() == nil {
			c.log.Warn().Str("vm", c.guest.VM).Str("error", d.Error).Msg("refused a model call that could not be decided")
		}
		c.refuse(&c.count.refused, refusalFor(&d))
		return
	}
	choices := c.request.Choices()
	c.held = cmp.Or(d.MaxOutputTokens, worst.MaxOutputTokens, events.OpenOutputTokens*choices)
	c.meter, c.started = c.request.NewMeter(), c.now()
	defer c.settle(false)

	most := d.MaxOutputTokens / choices
	switch {
	case !c.request.Capped() && most >= events.OpenOutputTokens:
		// Providers reject so large a cap, or count it against their own rate limits.
		most = 0
	case d.MaxOutputTokens > 0 && d.MaxOutputTokens != worst.MaxOutputTokens && most < c.request.LeastCap():
		c.settle(false)
		c.refuse(&c.count.refused, tooLittleLeft(&d))
		return
	}
	c.count.metered.Add(1)
	c.forward(most)
}

// forward makes the call, with each choice capped at most unless that is zero.
func (c *call) forward(most int64) {
	// The call outlives its client for a moment, in case the usage is about to come.
	ctx, cancel := context.WithCancel(context.WithoutCancel(c.r.Context()))
	defer cancel()
	defer context.AfterFunc(c.r.Context(), func() {
		if c.sent.Load() {
			time.AfterFunc(c.linger, cancel)
		} else {
			cancel()
		}
	})()
	defer c.keepHold(ctx).Stop()

	reply, err := c.send(ctx, most)
	if err == nil && reply.StatusCode == http.StatusBadRequest && most > 0 && !c.request.Capped() {
		if lower := wire.LowerCap(peek(reply), most); lower > 0 && c.r.Context().Err() == nil {
			_ = reply.Body.Close()
			reply, err = c.send(ctx, lower)
		}
	}
	if err != nil {
		c.ran = c.sent.Load()
		c.settle(false)
		c.upstreamFailed(err)
		return
	}
	defer reply.Body.Close()
	if c.ran = reply.StatusCode/100 == 2; !c.ran {
		c.settle(false)
	}
	c.relay(reply, cancel)
}

func (c *call) send(ctx context.Context, most int64) (*http.Response, error) {
	c.sent.Store(false)
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) {
		if info.Err == nil {
			c.sent.Store(true)
		}
	}})
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.target().String(), bytes.NewReader(c.request.Body(most)))
	if err != nil {
		return nil, err
	}
	request.Header = upstreamHeader(c.r.Header, c.request.Stream)
	// A transport follows no redirects.
	return c.transport.RoundTrip(request)
}

// peek returns the decoded start of a reply, and leaves the body as it was.
func peek(reply *http.Response) []byte {
	// A failure to read or decode shows again when the reply is relayed.
	head, _ := io.ReadAll(io.LimitReader(reply.Body, maxComplaint))
	reply.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(head), reply.Body), reply.Body}
	decoded, err := coding.Decode(coding.Of(reply.Header), bytes.NewReader(head))
	if err != nil {
		return nil
	}
	defer decoded.Close()
	text, _ := io.ReadAll(io.LimitReader(decoded, maxComplaint))
	return text
}

// keepHold renews the hold until ctx ends. A renewal that comes after the
// settlement changes nothing.
func (c *call) keepHold(ctx context.Context) *time.Timer {
	return time.AfterFunc(c.renewEvery, func() {
		ticker := time.NewTicker(c.renewEvery)
		defer ticker.Stop()
		for ctx.Err() == nil {
			c.gate.DecideNow(ctx, c.guest, new(c.event))
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
}

// settle reports the call's usage, the first time that it is called. Seen says
// that the reply has shown the output so far: it is a stream, or it is whole.
func (c *call) settle(seen bool) {
	if c.settled {
		return
	}
	c.settled = true
	usage := events.Model{Cost: new(events.USD)}
	if c.ran {
		var unseen int64
		if !seen {
			unseen = (1 + c.now().Sub(c.started).Milliseconds()*unseenPerSecond/1000) * c.request.Choices()
		}
		if usage = c.meter.Usage(c.held, unseen); usage.Estimated {
			c.count.estimated.Add(1)
		}
	}
	if err := c.gate.Settle(c.guest, &c.event, usage); err != nil {
		c.count.unsettled.Add(1)
		c.log.Error().Err(err).Str("vm", c.guest.VM).Str("call", c.event.Model.Call).Msg("a model call was not settled, so its hold will count as spent")
	}
}
