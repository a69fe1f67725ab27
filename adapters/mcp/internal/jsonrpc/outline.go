package jsonrpc

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const maxOutline = 64 << 10

// Outline finds whom to answer when a frame is too large or too odd to parse. It
// keeps the envelopes and drops what is nested in them, because the id may come
// after any amount of parameters. Nothing is ever admitted on its word.
type Outline struct {
	kept              []byte
	depth, envelope   int
	inString, escaped bool
}

// Add takes the next piece of the frame.
func (o *Outline) Add(piece []byte) {
	for _, c := range piece {
		before := o.depth
		switch {
		case o.escaped:
			o.escaped = false
		case o.inString:
			o.inString, o.escaped = c != '"', c == '\\'
		case c == '"':
			o.inString = true
		case c == '{' || c == '[':
			if o.depth++; o.envelope == 0 {
				if o.envelope = 1; c == '[' {
					o.envelope = 2
				}
			}
		case c == '}' || c == ']':
			o.depth--
		}
		if min(before, o.depth) <= o.envelope && len(o.kept) < maxOutline {
			o.kept = append(o.kept, c)
		}
	}
}

// Frame returns the ids and methods that could be made out, which may be none.
func (o *Outline) Frame() Frame {
	type envelope struct {
		ID     jsontext.Value `json:"id"`
		Method string         `json:"method"`
	}
	frame, text := Frame{Batch: o.envelope == 2}, string(o.kept)
	if !frame.Batch {
		text = "[" + text + "]"
	}
	var found []envelope
	if json.Unmarshal([]byte(text), &found, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) != nil {
		return Frame{}
	}
	for _, e := range found {
		if Key(e.ID) != "" && e.Method != "" {
			frame.Messages = append(frame.Messages, Message{ID: e.ID, Method: e.Method})
		}
	}
	return frame
}
