// Package jsonrpc reads what an MCP client sends, and writes refusals. It
// promises that a frame it accepts means the same to any server's decoder.
package jsonrpc

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/adapters/internal/toolcall"
)

// The methods whose parameters are read.
const (
	CallTool     = "tools/call"
	GetPrompt    = "prompts/get"
	ReadResource = "resources/read"
	subscribe    = "resources/subscribe"
	unsubscribe  = "resources/unsubscribe"
	cancelled    = "notifications/cancelled"
)

const maxBatch, maxID = 64, 1024

// Frame is one line or one body: a message, or a batch of them.
type Frame struct {
	Messages []Message
	Batch    bool
}

// Message is a request, a notification, or (without a method) a response.
type Message struct {
	// ID is as it was written. It is nil when absent or null.
	ID     jsontext.Value
	Method string
	// Name is the tool, the prompt, the resource's URI or the task.
	Name string
	// Arguments are those of a tool or a prompt.
	Arguments map[string]any
	// RawArguments are the same as they were written, or nil.
	RawArguments jsontext.Value
	// Cancels is the [Key] of the request that a cancellation names.
	Cancels string

	progressToken string
}

// IsRequest reports whether m asks the server to do something. Leaving the id
// out does not make a notification of it, since a server may act all the same.
func (m *Message) IsRequest() bool {
	return m.Method != "" && (m.ID != nil || !strings.HasPrefix(m.Method, "notifications/"))
}

// NamesResource reports whether Name is a URI.
func (m *Message) NamesResource() bool {
	return m.Method == ReadResource || m.Method == subscribe || m.Method == unsubscribe
}

// Key is the same for every spelling of one id, and empty for what is not an id.
func Key(id jsontext.Value) string {
	key := id.Clone()
	if kind := id.Kind(); kind != '"' && kind != '0' || len(id) > maxID || key.Canonicalize() != nil {
		return ""
	}
	return string(key)
}

// Parse reads exactly one JSON value. Its errors quote keys, and never values.
func Parse(text []byte) (Frame, error) {
	value := jsontext.Value(bytes.Trim(text, " \t\r\n"))
	if !value.IsValid() {
		if value.IsValid(jsontext.AllowDuplicateNames(true)) {
			return Frame{}, errors.New("an object has the same key twice")
		}
		return Frame{}, errors.New("the message is not exactly one JSON value in valid UTF-8")
	}
	frame, members := Frame{Batch: value.Kind() == '['}, []jsontext.Value{value}
	if frame.Batch {
		var err error
		if members, err = split(value); err != nil {
			return Frame{}, err
		}
	}
	for _, member := range members {
		m, err := parseMessage(member)
		if err != nil {
			return Frame{}, err
		}
		frame.Messages = append(frame.Messages, m)
	}
	return frame, nil
}

var errBatchSize = fmt.Errorf("a batch must have from 1 to %d members", maxBatch)

func split(batch jsontext.Value) (members []jsontext.Value, err error) {
	decoder := jsontext.NewDecoder(bytes.NewReader(batch))
	if _, err := decoder.ReadToken(); err != nil {
		return nil, err
	}
	for decoder.PeekKind() != ']' {
		member, err := decoder.ReadValue()
		if err != nil {
			return nil, err
		}
		if members = append(members, member.Clone()); len(members) > maxBatch {
			return nil, errBatchSize
		}
	}
	if len(members) == 0 {
		return nil, errBatchSize
	}
	return members, nil
}

func parseMessage(value jsontext.Value) (m Message, err error) {
	fields, err := object(value, "a message", "jsonrpc", "id", "method", "params", "result", "error")
	if err != nil {
		return m, err
	}
	if id := fields["id"]; present(id) {
		if m.ID = id; Key(id) == "" {
			return m, fmt.Errorf("an id must be a string or a number of up to %d bytes", maxID)
		}
	}
	switch answers := fields["result"] != nil || fields["error"] != nil; {
	case answers == (fields["method"] != nil):
		return m, errors.New("a message must have either a method, or a result or an error")
	case answers:
		return m, nil
	}
	if m.Method, err = name(fields, "method"); err != nil {
		return m, err
	}
	for _, method := range []string{CallTool, GetPrompt, ReadResource, subscribe, unsubscribe} {
		if m.Method != method && toolcall.Fold(strings.TrimSpace(m.Method)) == toolcall.Fold(method) {
			return m, fmt.Errorf("the method must be spelt %s", method)
		}
	}
	var params map[string]jsontext.Value
	if present(fields["params"]) {
		if params, err = object(fields["params"], "params", "name", "arguments", "uri", "requestId", "taskId", "_meta"); err != nil {
			return m, err
		}
	}
	m.progressToken = progressToken(params["_meta"])
	err = m.readParams(params)
	return m, err
}

func (m *Message) readParams(params map[string]jsontext.Value) (err error) {
	switch {
	case m.Method == cancelled:
		m.Cancels = Key(params["requestId"])
	case m.NamesResource():
		m.Name, err = name(params, "uri")
	case m.Method == CallTool || m.Method == GetPrompt:
		if m.Name, err = name(params, "name"); err != nil || !present(params["arguments"]) {
			return err
		}
		if json.Unmarshal(params["arguments"], &m.Arguments) != nil {
			return errors.New("arguments must be an object, with numbers that fit 64 bits")
		}
		m.RawArguments = params["arguments"]
		return toolcall.CheckArguments(m.Arguments)
	case present(params["taskId"]):
		m.Name, err = name(params, "taskId")
	}
	return err
}

func present(value jsontext.Value) bool { return value != nil && value.Kind() != 'n' }

func object(value jsontext.Value, what string, known ...string) (fields map[string]jsontext.Value, err error) {
	if value.Kind() != '{' || json.Unmarshal(value, &fields) != nil {
		return nil, fmt.Errorf("%s must be an object", what)
	}
	return fields, toolcall.CheckKeys(fields, known...)
}

func name(fields map[string]jsontext.Value, key string) (text string, err error) {
	if json.Unmarshal(fields[key], &text) != nil || text == "" || strings.ContainsRune(text, 0) {
		return "", fmt.Errorf("%s must be a string that is not empty and has no zero byte", key)
	}
	return text, nil
}
