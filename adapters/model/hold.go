package model

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/weir/weir/adapters/model/internal/wire"
	"github.com/weir/weir/events"
)

// unseenPerSecond is the output assumed, for each choice, of a call that broke
// off while the provider had shown nothing of it.
const unseenPerSecond = 200

// hold is an admitted call until its settlement, whether it came as a request or
// as a websocket message. One goroutine uses it at a time.
type hold struct {
	*exchange
	request *wire.Request
	event   events.SecurityEvent
	meter   *wire.Meter
	// quota is that of the tightest limit when the call was admitted.
	quota events.Quota
	// held is the output that the hold covers, and most the cap to give each
	// choice, or zero if the call needs none.
	held, most int64
	started    time.Time
	// stopRenewing ends the renewals.
	stopRenewing func()
	// ran says that the provider took the call, or may have.
	ran, settled bool
	// warmUp says that the call asks for no output, so a reply with neither output nor usage is free.
	warmUp bool
}

// place asks the engine to admit a call. The caller must settle the hold, which
// is renewed until then. End ctx when the client goes away.
func (x *exchange) place(ctx context.Context, request *wire.Request) (*hold, *wire.Refusal) {
	request.ReadHeader(x.r.Header)
	request.Recall(x.memory.Of(x.guest))
	worst := request.Worst
	worst.Call, worst.Provider = x.gate.CallPrefix+rand.Text(), x.provider
	worst.Subscription = worst.Subscription || x.subscription
	if x.sealed() && !request.Capped() {
		// No cap can be added, so all that the model may write has to fit.
		worst.MaxOutputTokens = events.OpenOutputTokens * request.Choices()
	}
	h := &hold{exchange: x, request: request}
	h.event = events.SecurityEvent{Type: events.ModelRequest, Credential: x.credential, ClientIP: x.clientIP(), Model: &worst}
	d := x.gate.Hold(ctx, x.guest, &h.event)
	if !d.Allowed() {
		if d.Error != "" && ctx.Err() == nil {
			x.log.Warn().Str("vm", x.guest.VM).Str("error", d.Error).Msg("refused a model call that could not be decided")
		}
		return nil, new(refusalFor(&d))
	}
	if d.MaxToolUses > 0 {
		request.LowerToolUses(d.MaxToolUses)
	}
	choices := request.Choices()
	h.held = cmp.Or(d.MaxOutputTokens, worst.MaxOutputTokens, events.OpenOutputTokens*choices)
	h.meter, h.quota, h.started, h.most = request.NewMeter(), d.Quota, x.now(), d.MaxOutputTokens/choices
	h.keep()
	switch {
	case !request.TakesCap():
		// Nothing keeps the reply within its hold, so an estimate may pass that too.
		h.held, h.most = max(h.held, events.OpenOutputTokens*choices), 0
	case !request.Capped() && h.most >= events.OpenOutputTokens:
		// Providers reject so large a cap, or count it against their own rate limits.
		h.most = 0
	}
	return h, nil
}

// keep renews the hold. A renewal that comes after the settlement changes nothing.
func (h *hold) keep() {
	ctx, cancel := context.WithCancel(context.WithoutCancel(h.r.Context()))
	first := time.AfterFunc(h.renewEvery, func() {
		ticker := time.NewTicker(h.renewEvery)
		defer ticker.Stop()
		for ctx.Err() == nil {
			h.gate.DecideNow(ctx, h.guest, new(h.event))
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
	h.stopRenewing = func() {
		first.Stop()
		cancel()
	}
}

// settle reports the call's usage, the first time that it is called, and waits for the
// engine to have it on disk. Seen says that the reply has shown the output so far:
// it is a stream, or it is whole.
func (h *hold) settle(seen bool) {
	if h.settled {
		return
	}
	h.settled = true
	h.stopRenewing()
	usage := events.Model{Cost: new(events.USD)}
	if h.ran {
		var unseen int64
		if !seen {
			unseen = (1 + h.now().Sub(h.started).Milliseconds()*unseenPerSecond/1000) * h.request.Choices()
		}
		if usage = h.meter.Usage(h.held, unseen); usage.Estimated && h.warmUp && h.meter.Ended() && usage.OutputTokens == 0 {
			usage = events.Model{Cost: new(events.USD)}
		} else if usage.Estimated {
			h.count.estimated.Add(1)
		}
		h.meter.Remember(h.memory.Of(h.guest), usage.InputTokens, usage.OutputTokens, usage.Estimated)
	}
	usage.Subscription = h.event.Model.Subscription
	if err := h.gate.Settle(h.guest, &h.event, usage); err != nil {
		h.count.unsettled.Add(1)
		h.log.Error().Err(err).Str("vm", h.guest.VM).Str("call", h.event.Model.Call).Msg("a model call was not settled, so its hold will count as spent")
		return
	}
	// A reply is paid for, so it is not kept from its client for good.
	if ctx := h.r.Context(); h.gate.AwaitSettled(ctx, h.guest, &h.event) != nil && ctx.Err() == nil {
		h.log.Warn().Str("vm", h.guest.VM).Str("call", h.event.Model.Call).Msg("a reply ends before the engine has recorded its usage")
	}
}
