package jsonrpc

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
)

// lenient is a message as a server built on encoding/json reads it: keys match
// in any case, and the last of two wins.
type lenient struct {
	ID     json.RawMessage
	Method string
	Params struct{ Name, URI, Arguments json.RawMessage }
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","arguments":{"k":[1.5,{"s":"\u00e9"}]}}}`,
		`[{"id":"a","method":"resources/read","params":{"uri":"file:///a"}},{"id":2,"result":null}]`,
		`{"id":null,"method":"prompts/get","params":{"name":"a","arguments":null}}`,
		`{"method":"notifications/cancelled","params":{"requestId":1e0}}`,
		`{"id":1,"method":"ping","METHOD":"tools/call"}`,
		`{"id":1,"method":"tools/call","params":{"name":"a","argumentſ":{"k":1}}}`,
		`{"id":1,"result":{}} {"id":2,"method":"ping"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var outline Outline
		outline.Add(text)
		if answer, _ := (Refusal{Code: Invalid}).Answer(outline.Frame()); !json.Valid(answer) || bytes.Count(answer, []byte("\n")) != 1 {
			t.Fatalf("the refusal is not one line of JSON: %q", answer)
		}
		frame, err := Parse(text)
		if err != nil {
			return
		}
		if !frame.Batch {
			text = []byte("[" + string(text) + "]")
		}
		var read []lenient
		// Only a response, which is not judged, may have params of another type.
		if err := json.Unmarshal(text, &read); len(read) != len(frame.Messages) {
			t.Fatalf("judged %d messages, but a server reads %d: %v", len(frame.Messages), len(read), err)
		}
		for i, judged := range frame.Messages {
			theirs := Message{ID: []byte(read[i].ID), Method: read[i].Method, Name: judged.Name, Cancels: judged.Cancels}
			if string(theirs.ID) == "null" {
				theirs.ID = nil
			}
			if params := read[i].Params; theirs.NamesResource() {
				theirs.Name = decode[string](t, params.URI)
			} else if theirs.Method == CallTool || theirs.Method == GetPrompt {
				theirs.Name, theirs.Arguments = decode[string](t, params.Name), decode[map[string]any](t, params.Arguments)
			}
			if judged.RawArguments != nil {
				theirs.RawArguments = []byte(read[i].Params.Arguments)
			}
			if !reflect.DeepEqual(judged, theirs) {
				t.Fatalf("judged %+v, but a server reads %+v", judged, theirs)
			}
		}
	})
}

func decode[T any](t *testing.T, text json.RawMessage) (value T) {
	if err := json.Unmarshal(text, &value); text != nil && err != nil {
		t.Fatal(err)
	}
	return value
}
