package events

import (
	"errors"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// SetArguments reads a call's arguments from a JSON object. Rules see each number
// as a float64, which may round it, but the event is written, shown and approved
// with its numbers as they are spelt here.
func (m *MCP) SetArguments(text []byte) error {
	m.Arguments, m.spelt = nil, nil
	if err := json.Unmarshal(text, &m.Arguments); err != nil || !hasNumber(m.Arguments) {
		return err
	}
	var spelt map[string]any
	err := json.Unmarshal(text, &spelt, keepNumbers)
	if respelt(spelt) {
		m.spelt = spelt
	}
	return err
}

// ExactArguments returns Arguments, with a [jsontext.Value] for each number that a
// float64 would write differently. It may share memory with them.
func (m *MCP) ExactArguments() map[string]any {
	exact, _ := withSpellings(m.Arguments, m.spelt).(map[string]any)
	return exact
}

var keepNumbers = json.WithUnmarshalers(json.UnmarshalFromFunc(func(dec *jsontext.Decoder, into *any) error {
	if dec.PeekKind() != '0' {
		return errors.ErrUnsupported
	}
	text, err := dec.ReadValue()
	*into = text.Clone()
	return err
}))

func hasNumber(value any) bool {
	return anyLeaf(value, func(leaf any) bool { _, is := leaf.(float64); return is })
}

// respelt reports whether a float64 would write some number differently.
func respelt(value any) bool {
	return anyLeaf(value, func(leaf any) bool {
		text, is := leaf.(jsontext.Value)
		return is && jsontext.Float(floatOf(text)).String() != string(text)
	})
}

func floatOf(number jsontext.Value) float64 {
	n, _ := strconv.ParseFloat(string(number), 64) // It has been read as one before.
	return n
}

func anyLeaf(value any, test func(any) bool) bool {
	switch value := value.(type) {
	case map[string]any:
		for _, member := range value {
			if anyLeaf(member, test) {
				return true
			}
		}
	case []any:
		for _, item := range value {
			if anyLeaf(item, test) {
				return true
			}
		}
	}
	return test(value)
}

// withSpellings leaves alone whatever has been changed since it was read.
func withSpellings(value, spelt any) any {
	switch value := value.(type) {
	case float64:
		if text, is := spelt.(jsontext.Value); is && floatOf(text) == value {
			return text
		}
	case map[string]any:
		if object, _ := spelt.(map[string]any); object != nil {
			out := make(map[string]any, len(value))
			for name, member := range value {
				out[name] = withSpellings(member, object[name])
			}
			return out
		}
	case []any:
		if list, _ := spelt.([]any); list != nil {
			out := append([]any{}, value...)
			for i := range min(len(out), len(list)) {
				out[i] = withSpellings(out[i], list[i])
			}
			return out
		}
	}
	return value
}

// MarshalJSONTo writes the call with its exact arguments.
func (m MCP) MarshalJSONTo(enc *jsontext.Encoder) error {
	type plain MCP
	m.Arguments = m.ExactArguments()
	return json.MarshalEncode(enc, (*plain)(&m))
}

// UnmarshalJSONFrom reads the arguments as [MCP.SetArguments] does.
func (m *MCP) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	read := struct {
		Server    string          `json:"server"`
		Method    string          `json:"method"`
		Tool      string          `json:"tool"`
		Arguments argumentsReader `json:"arguments"`
	}{m.Server, m.Method, m.Tool, argumentsReader{m}}
	err := json.UnmarshalDecode(dec, &read)
	m.Server, m.Method, m.Tool = read.Server, read.Method, read.Tool
	return err
}

type argumentsReader struct{ into *MCP }

func (a *argumentsReader) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '{' {
		return json.UnmarshalDecode(dec, &a.into.Arguments)
	}
	text, err := dec.ReadValue()
	if err != nil {
		return err
	}
	return a.into.SetArguments(text)
}
