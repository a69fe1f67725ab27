package mcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/slots"
	"github.com/weir/weir/adapters/internal/toolcall"
	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
	"github.com/weir/weir/events"
)

const (
	// maxFrame bounds a line or a body from the client. It is more than an event
	// holds, since a response, such as a sampled image, is not an event.
	maxFrame                    = 4 << 20
	maxWaiting, maxGuestWaiting = 256, 32
)

var tooLarge = jsonrpc.Refusal{Code: jsonrpc.Refused, Reason: fmt.Sprintf(
	"the message is larger than %d MiB, and a call may have 1 MiB; send it in smaller parts", maxFrame>>20)}

// judge turns frames into events and decisions into refusals, for both transports.
type judge struct {
	server  string
	gate    adapters.Gate
	log     zerolog.Logger
	waiting *slots.Pool[adapters.Identity]
	pending pending
	beat    time.Duration
}

func newJudge(cfg Config) (*judge, error) {
	switch {
	case cfg.Gate.Engine == nil || cfg.Gate.Guests == nil:
		return nil, errors.New("the MCP adapter's gate needs an engine and a way to identify guests")
	case cfg.Server == "":
		return nil, errors.New("the MCP server needs a name")
	}
	return &judge{
		server: cfg.Server, gate: cfg.Gate, beat: cmp.Or(cfg.beat, beatEvery), waiting: slots.New[adapters.Identity](maxWaiting, maxGuestWaiting),
		// A guest decides how often things go wrong, so it must not fill the log.
		log: cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),
	}, nil
}

// decide returns nil if the frame may be forwarded. A batch is forwarded whole or
// not at all, so its first refusal ends it. onWait is called as each wait begins.
func (j *judge) decide(ctx context.Context, guest adapters.Identity, frame jsonrpc.Frame, onWait func()) *jsonrpc.Refusal {
	gate, engine := j.gate, &waiter{Engine: j.gate.Engine, room: j.waiting, guest: guest, onWait: onWait}
	gate.Engine = engine
	for i := range frame.Messages {
		m := &frame.Messages[i]
		if !m.IsRequest() {
			continue
		}
		refusal := &jsonrpc.Refusal{Code: jsonrpc.Refused, Cause: m}
		e, err := j.describe(m)
		if err != nil {
			refusal.Reason = err.Error()
			return refusal
		}
		d := gate.Decide(ctx, guest, e)
		if d.Error != "" && ctx.Err() == nil {
			j.log.Warn().Str("vm", guest.VM).Str("verdict", string(d.Verdict)).Str("error", d.Error).Msg("an MCP request could not be decided")
		}
		switch {
		case engine.full:
			refusal.Reason = "the call needs an operator's approval, and too many others are waiting for one"
		case !d.Allowed():
			refusal.Reason, refusal.RetryAfterMS = toolcall.Reason(&d), d.RetryAfterMS
		case ctx.Err() != nil:
			refusal.Reason = "the call was given up before it was made"
		default:
			continue
		}
		return refusal
	}
	return nil
}

// describe leaves tool empty for prompts and resources, so that a rule about
// tools' names does not count them.
func (j *judge) describe(m *jsonrpc.Message) (*events.SecurityEvent, error) {
	call := events.MCP{Server: j.server, Method: m.Method}
	var err error
	switch {
	case m.Method == jsonrpc.CallTool:
		if call.Tool = m.Name; m.RawArguments != nil {
			err = call.SetArguments(m.RawArguments)
		}
	case m.Method == jsonrpc.GetPrompt:
		name, _ := jsontext.AppendQuote(nil, m.Name) // It came from JSON.
		err = call.SetArguments(fmt.Appendf(nil, `{"name":%s,"arguments":%s}`, name, cmp.Or(string(m.RawArguments), "{}")))
	case m.NamesResource():
		call.Arguments = map[string]any{"uri": m.Name}
	}
	if err != nil {
		return nil, err
	}
	return toolcall.Event(call)
}

// waiter is the engine as one frame sees it. It bounds the waits, and tells when one begins.
type waiter struct {
	adapters.Engine
	room   *slots.Pool[adapters.Identity]
	guest  adapters.Identity
	onWait func()
	full   bool
}

func (w *waiter) WaitForAsk(ctx context.Context, id string) (events.AskState, error) {
	if w.full = !w.room.Take(w.guest, 1); w.full {
		// A wait that has already ended tells the engine that nobody needs the answer.
		ended, cancel := context.WithCancel(ctx)
		cancel()
		_, _ = w.Engine.WaitForAsk(ended, id)
		return events.AskState{}, ended.Err()
	}
	defer w.room.Give(w.guest, 1)
	w.onWait()
	return w.Engine.WaitForAsk(ctx, id)
}
