// Package hook is the adapter for agents that run a command before each tool
// call. It turns the call into an mcp.request.
//
// It promises to write nothing for a call that is allowed, so the agent's own
// permission prompts still apply. Its caller must turn every error into a
// refusal: exit status 2, with the reason on standard error.
package hook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/toolcall"
	"github.com/weir/weir/events"
)

// maxInput is far more than an event holds, since other hook events carry a tool's output.
const maxInput = 64 << 20

// Config says how to reach the engine.
type Config struct {
	// Connect is called only when there is a tool call to decide. The guest is the
	// one that the gate knows at 127.0.0.1.
	Connect func() (gate adapters.Gate, disconnect func(), err error)
	Log     zerolog.Logger
}

func (a *agent) answer(ctx context.Context, cfg Config, in io.Reader, out io.Writer) error {
	input, err := readAll(ctx, in)
	if err != nil {
		return err
	}
	call, err := a.parse(input)
	if err != nil || call == nil {
		return err
	}
	e, err := toolcall.Event(*call)
	if err != nil {
		return a.deny(out, err.Error())
	}
	gate, disconnect, err := cfg.Connect()
	if err != nil {
		return err
	}
	defer disconnect()
	guest, known := gate.Guests.Identify(netip.AddrFrom4([4]byte{127, 0, 0, 1}), "")
	if !known {
		return errors.New("the hook's gate knows no guest on this machine")
	}
	d := gate.Decide(ctx, guest, e)
	if d.Error != "" {
		cfg.Log.Warn().Str("verdict", string(d.Verdict)).Str("error", d.Error).Msg("a tool call could not be decided")
	}
	if d.Allowed() {
		return nil
	}
	return a.deny(out, toolcall.Reason(&d))
}

// readAll leaves its read behind if ctx ends first.
func readAll(ctx context.Context, in io.Reader) ([]byte, error) {
	var input []byte
	read := make(chan error, 1)
	go func() {
		var err error
		if input, err = io.ReadAll(io.LimitReader(in, maxInput+1)); len(input) > maxInput {
			err = fmt.Errorf("the hook's input is larger than %d MiB", maxInput>>20)
		}
		read <- err
	}()
	select {
	case err := <-read:
		return input, err
	case <-ctx.Done():
		return nil, fmt.Errorf("the hook's input did not end: %w", context.Cause(ctx))
	}
}

// parse returns nil for another of the agent's hook events. Its errors quote no argument.
func (a *agent) parse(input []byte) (*events.MCP, error) {
	var fields map[string]jsontext.Value
	// A tool's output may be cut in mid-character, so only what is judged must be valid.
	if json.Unmarshal(input, &fields, jsontext.AllowInvalidUTF8(true)) != nil {
		return nil, errors.New("the hook's input is not one JSON object without repeated keys")
	}
	if err := toolcall.CheckKeys(fields, "hook_event_name", "tool_name", "tool_input", "mcp_context"); err != nil {
		return nil, err
	}
	var event string
	call := &events.MCP{Server: a.name, Method: "tools/call"}
	switch {
	case json.Unmarshal(fields["hook_event_name"], &event) != nil || event == "":
		return nil, errors.New("the hook's input has no hook_event_name")
	case !strings.EqualFold(event, a.toolEvent):
		return nil, a.checkOther(event)
	case json.Unmarshal(fields["tool_name"], &call.Tool) != nil || call.Tool == "":
		return nil, errors.New("the hook's input has no tool_name")
	case fields["tool_input"] != nil && call.SetArguments(fields["tool_input"]) != nil:
		return nil, errors.New("the hook's tool_input is not an object in valid UTF-8")
	}
	if err := a.nameMCP(call, fields); err != nil {
		return nil, err
	}
	return call, toolcall.CheckArguments(call.Arguments)
}

func (a *agent) deny(out io.Writer, reason string) error {
	answer, err := json.Marshal(a.denial(toolcall.Prefix + reason))
	if err == nil {
		_, err = out.Write(append(answer, '\n'))
	}
	return err
}
