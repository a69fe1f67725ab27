package model

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters/internal/coding"
	"github.com/weir/weir/adapters/model/internal/wire"
)

// maxComplaint is how much of a 400 is searched for a lower cap.
const maxComplaint = 16 << 10

// call is a hold whose request and reply go over HTTP.
type call struct {
	*hold
	// sent says that the whole request has been written.
	sent atomic.Bool
}

func (x *exchange) call(request *wire.Request, body []byte) {
	h, refusal := x.place(x.r.Context(), request)
	if refusal != nil {
		x.refuse(&x.count.refused, *refusal)
		return
	}
	defer h.settle(false)
	if x.sealed() && !bytes.Equal(request.Body(h.most), body) {
		h.settle(false)
		x.refuse(&x.count.refused, tooLittleLeft(h.quota, fmt.Sprintf("a signed request, which Weir cannot change without its AWS key; ask for at most %d output tokens", h.most)))
		return
	}
	x.count.metered.Add(1)
	(&call{hold: h}).forward(h.most)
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

	reply, err := c.send(ctx, most)
	if err == nil && (reply.StatusCode == http.StatusBadRequest || reply.StatusCode == http.StatusUnprocessableEntity) &&
		c.meter.Edits() && c.request.StopAskingForUsage(peek(reply)) && c.r.Context().Err() == nil {
		_ = reply.Body.Close()
		c.meter = c.request.NewMeter()
		reply, err = c.send(ctx, most)
	}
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
	c.meter.Header(reply.Header)
	c.relay(reply, cancel)
}

func (c *call) send(ctx context.Context, most int64) (*http.Response, error) {
	c.sent.Store(false)
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) {
		if info.Err == nil {
			c.sent.Store(true)
		}
	}})
	body := c.request.Body(most)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.target().String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = upstreamHeader(c.r.Header, c.request.Stream)
	request.Header.Set("Content-Type", c.request.ContentType())
	c.sign(request, body)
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
