// Package adapters holds what every protocol adapter shares. An adapter parses
// traffic into events, sends them through a [Gate], and obeys the decision. It
// has no policy and no counter of its own.
//
// Every protocol package has the same shape: a Config, a Listen function that
// binds it and starts serving, and a Server with Addr and Shutdown.
package adapters

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"github.com/weir/weir/events"
)

// ErrUnreachable marks a failure to get any answer from the engine. It is the
// only failure that [Gate.FailOpen] lets through.
var ErrUnreachable = errors.New("the engine cannot be reached")

// ErrUnsent marks a failure after which no engine can have seen the event.
var ErrUnsent = errors.New("the event was not sent")

// Engine decides events. The bus client is the implementation.
type Engine interface {
	// Decide returns the engine's decision, or a blocking one with an error.
	Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error)
	// Settle takes a model.usage to deliver ahead of any later event, and does not
	// wait for the answer. An error means that it will not be delivered.
	Settle(e *events.SecurityEvent) error
	// WaitForAsk returns once an ask is answered, and gives it up when ctx ends.
	WaitForAsk(ctx context.Context, id string) (events.AskState, error)
}

// Identity says whose traffic something is. The guest never chooses it.
type Identity struct {
	Profile string
	VM      string
}

// Identifier tells the guests of a host apart.
type Identifier interface {
	// Identify names the guest at source. The token is a proxy credential that
	// the guest presented, or empty. An unknown guest is refused.
	Identify(source netip.Addr, token string) (id Identity, known bool)
}

// Identify makes an Identity the [Identifier] of a host with a single guest.
func (id Identity) Identify(netip.Addr, string) (Identity, bool) { return id, true }

// Gate is an adapter's way to the engine.
type Gate struct {
	Engine Engine
	Guests Identifier
	// FailOpen admits traffic while the engine cannot be reached.
	FailOpen bool
	// HoldWait is how long a model call waits for calls in flight to make room for it.
	HoldWait time.Duration
	// CallPrefix starts the id of each model call. See [events.Succession].
	CallPrefix string
}

// Decide stamps e with the guest's identity and returns the decision to obey. It
// waits out an ask, so that verdict only comes back for one that was not approved.
// End ctx when the client goes away.
func (g Gate) Decide(ctx context.Context, id Identity, e *events.SecurityEvent) events.Decision {
	d, _ := g.decideAndWait(ctx, id, e)
	return d
}

// DecideNow is Decide for a protocol that cannot wait. An ask refuses, and its
// approval admits the retry.
func (g Gate) DecideNow(ctx context.Context, id Identity, e *events.SecurityEvent) events.Decision {
	d, _ := g.decide(ctx, ctx, id, e)
	return d
}

// Report has an event counted, where no verdict could change anything. It does not
// wait, if the engine can take events without an answer.
func (g Gate) Report(ctx context.Context, id Identity, e *events.SecurityEvent) {
	observer, can := g.Engine.(interface {
		Observe(context.Context, *events.SecurityEvent) error
	})
	if !can {
		g.DecideNow(ctx, id, e)
		return
	}
	e.Profile, e.VM = id.Profile, id.VM
	_ = observer.Observe(ctx, e) // An engine that is away counts nothing else either.
}

// decideAndWait goes round again when an approval went to an identical event.
func (g Gate) decideAndWait(ctx context.Context, id Identity, e *events.SecurityEvent) (events.Decision, error) {
	for {
		d, err := g.decide(ctx, unstoppable(ctx), id, e)
		if d.Verdict != events.Ask {
			return d, err
		}
		// What needs a person's yes never goes ahead for want of an engine.
		g.FailOpen = false
		switch state, err := g.Engine.WaitForAsk(ctx, d.Ask); {
		case err != nil:
			d.Reason += " (no answer came)"
		case state.Status == events.AskApproved:
			continue
		case state.TimedOut:
			d.Reason += " (nobody approved it in time)"
		default:
			d.Reason += " (denied by an operator)"
		}
		return d, nil
	}
}

// Hold is Decide for the first model.request of a call. A request that is
// refused for want of an answer or of a record may have been admitted all the same, so Hold
// settles it at zero. The caller settles only a call that is allowed.
func (g Gate) Hold(ctx context.Context, id Identity, e *events.SecurityEvent) events.Decision {
	d, err := g.waitForRoom(ctx, id, e)
	if err != nil && !errors.Is(err, ErrUnsent) || err == nil && !d.Allowed() && strings.HasPrefix(d.Error, events.Unrecorded) {
		// Without this settlement a hold, if there is one, still expires.
		_ = g.Settle(id, e, events.Model{Cost: new(events.USD)})
	}
	return d
}

// The pause between two tries of a call that waits grows from the first to the last.
const firstPause, lastPause = 20 * time.Millisecond, 400 * time.Millisecond

// waitForRoom tries a call again for as long as only the holds of others are in its way.
// The last try does not say that it can wait, so its refusal is recorded.
func (g Gate) waitForRoom(ctx context.Context, id Identity, e *events.SecurityEvent) (events.Decision, error) {
	giveUp := time.Now().Add(g.HoldWait)
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		e.Model.CanWait = time.Now().Before(giveUp)
		d, err := g.decideAndWait(ctx, id, e)
		if err != nil || !e.Model.CanWait || d.Verdict != events.Block || !d.InFlight {
			return d, err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause)):
		case <-ctx.Done():
			return d, nil
		}
	}
}

// Settle reports the usage of the call that request began.
func (g Gate) Settle(id Identity, request *events.SecurityEvent, usage events.Model) error {
	usage.Call, usage.Provider = request.Model.Call, request.Model.Provider
	usage.Name = cmp.Or(usage.Name, request.Model.Name)
	return g.Engine.Settle(&events.SecurityEvent{
		Type: events.ModelUsage, Profile: id.Profile, VM: id.VM, Model: &usage,
		User: request.User, ClientIP: request.ClientIP, Credential: request.Credential, Labels: request.Labels,
	})
}

// How long the end of a reply waits for its usage to be recorded. The first outlasts a
// restart or a failover. The second is for a gate that would rather do without the engine.
const recordWait, failOpenRecordWait = 10 * time.Second, time.Second

// AwaitSettled returns once the usage given to [Gate.Settle] is on the engine's disk.
// After an error, at most this process has it.
func (g Gate) AwaitSettled(ctx context.Context, id Identity, request *events.SecurityEvent) error {
	settler, can := g.Engine.(interface {
		AwaitSettled(ctx context.Context, vm, call string) error
	})
	if !can {
		return nil
	}
	wait := recordWait
	if g.FailOpen {
		wait = failOpenRecordWait
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	return settler.AwaitSettled(ctx, id.VM, request.Model.Call)
}

// unstoppable lets an exchange that has begun run to its answer, or to the
// engine's time-out. Cut short, it could leave an ask that nobody knows to give up.
func unstoppable(ctx context.Context) context.Context {
	if ctx.Err() != nil {
		return ctx
	}
	return context.WithoutCancel(ctx)
}

// decide also returns the failure behind a refusal that is not the engine's.
func (g Gate) decide(ctx, exchange context.Context, id Identity, e *events.SecurityEvent) (events.Decision, error) {
	e.Profile, e.VM = id.Profile, id.VM
	d, err := g.Engine.Decide(exchange, e)
	switch {
	case err == nil:
		return d, nil
	case g.FailOpen && errors.Is(err, ErrUnreachable) && ctx.Err() == nil:
		return events.Decision{Verdict: events.Allow, Error: err.Error()}, nil
	default:
		return events.Refusal(err), err
	}
}
