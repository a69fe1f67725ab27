// Package adapters holds what every protocol adapter shares. An adapter parses
// traffic into events, sends them through a [Gate], and obeys the decision. It
// has no policy and no counter of its own.
//
// Every protocol package has the same shape: a Config, a Listen function that
// binds it and starts serving, and a Server with Addr and Shutdown.
package adapters

import (
	"context"
	"errors"
	"net/netip"

	"github.com/weir/weir/events"
)

// ErrUnreachable marks a failure to get any answer from the engine. It is the
// only failure that [Gate.FailOpen] lets through.
var ErrUnreachable = errors.New("the engine cannot be reached")

// Engine decides events. The bus client is the implementation.
type Engine interface {
	// Decide returns the engine's decision, or a blocking one with an error.
	Decide(ctx context.Context, e *events.SecurityEvent) (events.Decision, error)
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
}

// Decide stamps e with the guest's identity and returns the decision to obey.
func (g Gate) Decide(ctx context.Context, id Identity, e *events.SecurityEvent) events.Decision {
	e.Profile, e.VM = id.Profile, id.VM
	d, err := g.Engine.Decide(ctx, e)
	switch {
	case err == nil:
		return d
	case g.FailOpen && errors.Is(err, ErrUnreachable) && ctx.Err() == nil:
		return events.Decision{Verdict: events.Allow, Error: err.Error()}
	default:
		return events.Refusal(err)
	}
}
