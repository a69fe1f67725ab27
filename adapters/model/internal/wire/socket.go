package wire

import (
	"bytes"
	"errors"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// maxControl bounds a websocket message that starts no call.
const maxControl = 4 << 10

// MessageKind is what a client's message on a Responses websocket asks for.
type MessageKind int

// The kinds. Any other message could start work that has no hold.
const (
	// Create starts a call.
	Create MessageKind = iota + 1
	// Interrupt ends the running call early.
	Interrupt
	// Receipt says that a reply was dealt with, and needs no answer.
	Receipt
)

// Message is a client's message on a Responses websocket.
type Message struct {
	Kind MessageKind
	// Lane is the stream_id that the answers carry.
	Lane string
	// Request is the call of a Create, and WarmUp says that it asks for no output.
	Request *Request
	WarmUp  bool
}

// ParseMessage reads a message, which it keeps. An error is fit to show to the
// client, in the lane that is returned with it.
func ParseMessage(provider string, route Route, data []byte) (m Message, problem error) {
	o, err := readObject(data, 0)
	if err != nil {
		return m, err
	}
	top := fields{o, &problem}
	kind, lane := top.text("type"), top.text("stream_id")
	if validName(lane) {
		m.Lane = lane
	}
	switch kind {
	case "response.create":
		m.Kind, m.WarmUp, route.Stream = Create, top.get("generate") != nil && !top.flag("generate"), true
		if m.Request, err = ParseRequest(provider, route, data); err != nil {
			return m, err
		}
		if m.Request.Background {
			return m, errors.New("a background job cannot be metered")
		}
		checkOmissions(top)
		return m, problem
	case "response.interrupt", "response.cancel":
		m.Kind = Interrupt
	case "response.processed":
		m.Kind = Receipt
	default:
		return m, errors.New("a message of this type cannot be metered; send response.create or response.interrupt")
	}
	if len(data) > maxControl || !jsontext.Value(data).IsValid() {
		return m, errors.New("the message is too long, or is not one JSON object")
	}
	return m, problem
}

// EventKind is what a provider's message on a Responses websocket is about.
type EventKind int

// The kinds.
const (
	// Notice is about the connection, such as its rate limits.
	Notice EventKind = iota
	// Progress is a part of a response.
	Progress
	// Failure is an error, which does not say what message it answers.
	Failure
)

// KindOfEvent reads the type of a provider's message.
func KindOfEvent(data []byte) EventKind {
	o, err := readObject(data, 0)
	if err != nil {
		return Notice
	}
	switch kind := decode[string](o.value("type")); {
	case kind == "error":
		return Failure
	case strings.HasPrefix(kind, "response.interrupt."), kind == "response.metadata":
		return Notice
	case strings.HasPrefix(kind, "response."):
		return Progress
	}
	return Notice
}

// PassEvent meters a provider's websocket message, as the stream event that it stands for.
func (m *Meter) PassEvent(data []byte) {
	m.Pass([]byte("data: "), false)
	// In JSON a line break is only ever white space.
	for line := range bytes.FieldsFuncSeq(data, func(c rune) bool { return c == '\r' || c == '\n' }) {
		m.Pass(line, false)
	}
	m.Pass([]byte("\n\n"), false)
}
