package jsonrpc

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/adapters/internal/toolcall"
)

// Code is a JSON-RPC error code.
type Code int

const (
	// Refused lies outside the range that JSON-RPC and MCP reserve.
	Refused Code = -31403
	// Invalid is JSON-RPC's code for a malformed request.
	Invalid Code = -32600
	// Internal is JSON-RPC's code for a failure on the server's side.
	Internal Code = -32603
	// HeaderMismatch is MCP's code for a header at odds with the body.
	HeaderMismatch Code = -32020
)

// Refusal is why a frame is not forwarded.
type Refusal struct {
	Code         Code
	Reason       string
	RetryAfterMS int64
	// Cause is the member of a batch that Reason is about, or nil for all of them.
	Cause *Message
}

type response struct {
	Version string         `json:"jsonrpc"`
	ID      jsontext.Value `json:"id"`
	Result  *toolResult    `json:"result,omitzero"`
	Error   *failure       `json:"error,omitzero"`
}

// toolResult suits every revision: the newest needs resultType, and the others
// allow a result any further field.
type toolResult struct {
	ResultType string    `json:"resultType"`
	IsError    bool      `json:"isError"`
	Content    []content `json:"content"`
}

type content struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

type failure struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
	Data    struct {
		RetryAfterMS int64 `json:"retry_after_ms"`
	} `json:"data,omitzero"`
}

// Answer is the reply to every request of the frame that has an id. Without any,
// it is one error with a null id, and addressed is false.
func (r Refusal) Answer(frame Frame) (text []byte, addressed bool) {
	var responses []response
	for i := range frame.Messages {
		m, own := &frame.Messages[i], r
		if r.Cause != nil && r.Cause != m {
			own = Refusal{Code: r.Code, Reason: "another member of the batch was refused; send this one by itself"}
		}
		if m.IsRequest() && m.ID != nil {
			responses = append(responses, own.response(m))
		}
	}
	// Every id has been checked, and the rest is ours, so marshalling cannot fail.
	lenient := jsontext.AllowInvalidUTF8(true)
	switch {
	case len(responses) == 0:
		text, _ = json.Marshal(r.response(&Message{ID: jsontext.Value("null")}), lenient)
	case frame.Batch:
		text, _ = json.Marshal(responses, lenient)
	default:
		text, _ = json.Marshal(responses[0], lenient)
	}
	return append(text, '\n'), len(responses) > 0
}

// response makes a refused tool call a result, which clients show to the model.
func (r Refusal) response(m *Message) response {
	reply, text := response{Version: "2.0", ID: m.ID}, toolcall.Prefix+r.Reason
	if m.Method == CallTool && r.Code == Refused {
		reply.Result = &toolResult{ResultType: "complete", IsError: true, Content: []content{{Type: "text", Text: text}}}
	} else {
		reply.Error = &failure{Code: r.Code, Message: text}
		reply.Error.Data.RetryAfterMS = r.RetryAfterMS
	}
	return reply
}
