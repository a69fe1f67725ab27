package engine_test

import (
	"bytes"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// FuzzRequestArray holds the splitting of an array to the JSON library's.
func FuzzRequestArray(f *testing.F) {
	f.Add([]byte(`[{"type":"signal","id":"a\"],"}, {"type":"mcp.request","mcp":{"arguments":{"a":[1,{}]}}},3,[],"\\"]`))
	f.Add([]byte(`[{"type":"signal"},]`))
	f.Add([]byte(` [ ] `))
	eng, err := engine.New(engine.Config{Rules: compile(f, "id: named, event: signal, match: 'signal.name != \"\"', action: block")})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		reply := eng.BeginJSON(body, engine.Sender{})
		text := jsontext.Value(reply.AppendJSON(nil))
		if !text.IsValid() {
			t.Fatalf("the reply is %s", text)
		}
		var members []jsontext.Value
		if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) || json.Unmarshal(body, &members) != nil || len(members) > events.MaxBatch {
			return
		}
		var decisions []events.Decision
		if err := json.Unmarshal(text, &decisions); err != nil || len(decisions) != len(members) {
			t.Fatalf("%d members got %s: %v", len(members), text, err)
		}
		for i, member := range members {
			ev, err := events.Parse(member)
			if err == nil {
				err = ev.Normalize()
			}
			if (err == nil) != (decisions[i].Error == "") {
				t.Errorf("%s alone gives %v, and in the array %+v", member, err, decisions[i])
			}
		}
	})
}
