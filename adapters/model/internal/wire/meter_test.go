package wire

import (
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
)

var mayBeFree = regexp.MustCompile(`(?i)err|exception|failed|usage|token|count|load|bytes`)

// FuzzMeter checks that any reply makes a valid usage event, that where it is cut
// changes nothing, and that it is relayed intact unless usage is being hidden.
func FuzzMeter(f *testing.F) {
	f.Add(`data: {"model":"m","choices":[{"delta":{"content":"a"}}],"usage":null}`+"\r\n\r\n"+`data: {"usage":{"prompt_tokens":1,"cost":1e-9}}`+"\n\ndata: [DONE]\n\n", uint8(0), uint8(0))
	f.Add(`data: {"type":"response.completed","response":{"output":[{"type":"web_search_call"}],"usage":{"input_tokens":1e99}}}`, uint8(1), uint8(3))
	f.Add(`{"usage":{"total_tokens":-1}}`, uint8(2), uint8(1))
	f.Add(`{"usage":{"input_tokens":1,"iterations":[`+strings.Repeat(`{"output_tokens":1e99,"input_tokens":1},`, 300)+`{}]}}`, uint8(3), uint8(9))
	f.Add(`[{"candidates":[{"finishReason":"STOP"}],"usageMetadata":{"promptTokenCount":1,"cacheTokensDetails":[{"modality":"AUDIO","tokenCount":9}]}}]`, uint8(4), uint8(2))
	f.Add("\x00\x00\x00\x2b\x00\x00\x00\x00...."+`{"usage":{"inputTokens":1}}....`, uint8(Converse-1), uint8(4))
	f.Fuzz(func(t *testing.T, reply string, format, size uint8) {
		request := parse(t, "openai", anyFormat(format), `{"stream":true,"request":{}}`)
		meter := func(size int) (relayed []byte, usage events.Model) {
			m := request.NewMeter()
			for piece := range slices.Chunk([]byte(reply), size) {
				relayed = append(relayed, m.Pass(piece, false)...)
			}
			return append(relayed, m.Pass(nil, true)...), m.Usage(100, 0)
		}
		relayed, usage := meter(int(size) + 1)
		if whole, want := meter(len(reply) + 1); string(relayed) != string(whole) || !reflect.DeepEqual(usage, want) {
			t.Fatalf("in pieces: %q, %+v\nwhole: %q, %+v", relayed, usage, whole, want)
		}
		if string(relayed) != reply && (!request.hidesUsage || !strings.Contains(reply, `"usage"`)) {
			t.Errorf("relayed %q", relayed)
		}
		// Only a stated failure, or stated counts, can make a call free.
		if usage.InputTokens == 0 && !mayBeFree.MatchString(reply) {
			t.Errorf("the call is free: %+v", usage)
		}
		event := &events.SecurityEvent{Type: events.ModelUsage, Model: &usage}
		if data, err := json.Marshal(event); err != nil || len(data) > events.MaxEventBytes || event.Normalize() != nil {
			t.Errorf("the event is invalid: %v, %v", err, event.Normalize())
		}
	})
}

func TestOnlyAddedUsageIsHidden(t *testing.T) {
	for event, want := range map[string]string{
		`data: {"usage":null, "choices":[1]}`:         `data: { "choices":[1]}`,
		`data: {"choices":[1] , "usage": null,"x":1}`: `data: {"choices":[1],"x":1}`,
		`data: {"choices":[ ],"usage":{}}`:            ``,
		`data: {"choices":[],"filter":"usage"}`:       `data: {"choices":[],"filter":"usage"}`,
		`data: {"choices":[1],"usage":{}}`:            `data: {"choices":[1],"usage":{}}`,
		`data: {"error":{},"usage":{}}`:               `data: {"error":{},"usage":{}}`,
		`: {"usage":{}}`:                              `: {"usage":{}}`,
	} {
		if got := string(hideUsage([]byte(event))); got != want {
			t.Errorf("%s became %s, want %s", event, got, want)
		}
	}
}

func TestAStreamThatFailsAfterOutputOtherThanTextIsCharged(t *testing.T) {
	for _, delta := range []string{
		`"images":[{"type":"image_url","image_url":{"url":"data:"}}]`, `"audio":{"data":"AAAA"}`, `"reasoning_details":[{"type":"reasoning.encrypted","data":"AAAA"}]`,
	} {
		m := parse(t, "openrouter", Chat, `{"stream":true}`).NewMeter()
		m.Pass([]byte(`data: {"choices":[{"delta":{`+delta+`}}]}`+"\n\n"+`data: {"error":{"code":502}}`+"\n\n"), true)
		if u := m.Usage(100, 0); !u.Estimated || u.InputTokens == 0 {
			t.Errorf("after %s the call is free", delta)
		}
	}
}
