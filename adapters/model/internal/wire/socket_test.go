package wire

import (
	"testing"

	"github.com/go-json-experiment/json"
)

// What Weir would send on is read again by another parser, as a provider would read it.
func FuzzMessage(f *testing.F) {
	f.Add([]byte(`{"type":"response.create","model":"m","max_output_tokens":900,"stream_id":"a","generate":false}`))
	f.Add([]byte(`{"type":"response.interrupt","response_id":"r"}`))
	f.Add([]byte("{\"type\":\"response.completed\",\r\n\"response\":{\"usage\":{\"input_tokens\":1,\"output_tokens\":2}}}"))
	route := Route{Format: Responses}
	call, err := ParseMessage("openai", route, []byte(`{"type":"response.create","model":"m"}`))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		KindOfEvent(data)
		meter := call.Request.NewMeter()
		meter.PassEvent(data)
		if usage := meter.Usage(100, 0); usage.InputTokens < 0 || usage.OutputTokens < 0 {
			t.Fatalf("the usage is %+v", usage)
		}
		m, err := ParseMessage("openai", route, data)
		if err != nil {
			return
		}
		if m.Kind == Create {
			data = m.Request.Body(16)
		}
		var sent struct {
			Type string `json:"type"`
			Cap  any    `json:"max_output_tokens"`
		}
		if err := json.Unmarshal(data, &sent, lenient); err != nil {
			t.Fatalf("%q: %v", data, err)
		}
		most, _ := sent.Cap.(float64)
		if creates := sent.Type == "response.create"; creates != (m.Kind == Create) || creates && (sent.Cap == nil || most > 16) {
			t.Fatalf("%q passes as kind %d", data, m.Kind)
		}
	})
}
