package wire

import (
	"encoding/base64"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

func parse(t testing.TB, provider string, format Format, body string) *Request {
	t.Helper()
	r, err := ParseRequest(provider, Route{Format: format}, []byte(body))
	if err != nil {
		t.Fatalf("%.200s: %v", body, err)
	}
	return r
}

func TestRoutes(t *testing.T) {
	for request, want := range map[string]Route{
		"POST /chat/completions":                                                 {Format: Chat},
		"POST /v1beta/openai/chat/completions":                                   {Format: Chat},
		"POST /openai/deployments/big/chat/completions":                          {Format: Chat, Model: "big"},
		"POST /anthropic/v1/messages":                                            {Format: Anthropic},
		"POST /v1beta/models/g-1.5:streamGenerateContent":                        {Format: Gemini, Model: "g-1.5", Stream: true},
		"POST /v1/publishers/anthropic/models/c:rawPredict":                      {Format: Anthropic, Model: "c"},
		"POST /v1/responses/input_tokens":                                        {Free: true},
		"POST /v1/moderations":                                                   {Free: true},
		"POST /v1/projects/p/locations/l/publishers/google/models/g:countTokens": {Free: true},
		"GET /api/v1/models":                                                     {Free: true},
		"GET /v1/responses/resp_1":                                               {Free: true},
		"GET /v1beta/models/g:generateContent":                                   {},
		"GET /v1/realtime":                                                       {},
		"POST /v1/publishers/meta/models/l:rawPredict":                           {},
		"POST /v1/threads/t/messages":                                            {},
		"POST /v1/batches/messages/count_tokens":                                 {},
		"POST /v1/completions":                                                   {Format: Completions},
		"POST /v1beta/models/g:batchGenerateContent":                             {},
		"PUT /v1/chat/completions":                                               {},
	} {
		method, path, _ := strings.Cut(request, " ")
		if got := Classify("openai", method, path); got != want {
			t.Errorf("%s is %+v, want %+v", request, got, want)
		}
	}
	if got := ErrorFormat("anthropic", "/v1/files", http.Header{}); got != Anthropic {
		t.Errorf("an unknown path of Anthropic's has errors in format %d", got)
	}
}

func TestAmbiguousRequestsAreRefused(t *testing.T) {
	for format, bodies := range map[Format][]string{
		Chat: {
			``, `[]`, `{} {}`, `{"model":"a",}`, `{"model":"a","model":"b"}`, `{"model":"a","mod\u0065l":"b"}`, `{"Model":"a"}`, `{"model":["a"]}`,
			`{"max_tokens":1,"MAX_TOKENS":9}`, `{"max_to\u212aens":9}`, `{"maxTokens":9}`, `{"N":5}`, `{"n":2000}`, `{"max_tokens":-1}`, `{"max_tokens":1.5}`,
			`{"max_tokens":"0x10"}`, `{"max_tokens":"Inf"}`, `{"stream":"true"}`, `{"stream_options":{"include_usage":true,"Include_Usage":false}}`,
			`{"messages":[{"content":"a","content":"b"}]}`, `{"model":"` + strings.Repeat("m", maxName+1) + `"}`, `{"model":"a\u0000"}`, "{\"model\":\"\xff\"}",
			`{"x":` + strings.Repeat("[", 600) + strings.Repeat("]", 600) + `}`,
		},
		Responses: {`{"background":1}`, `{"Background":true}`},
		Gemini: {
			`{"generationConfig":{},"generation_config":{}}`, `{"generationConfig":[]}`,
			`{"generationConfig":{"maxOutputTokens":1,"max_output_tokens":9}}`,
		},
	} {
		for _, body := range bodies {
			if _, err := ParseRequest("openai", Route{Format: format}, []byte(body)); err == nil {
				t.Errorf("%.80s was accepted", body)
			}
		}
	}
}

func TestWorstCase(t *testing.T) {
	// all stands for the request's whole input.
	const all = -1
	long := strings.Repeat("word ", 1000)
	for _, c := range []struct {
		format Format
		body   string
		want   events.Model
	}{
		{Chat, `{"model":"m","max_tokens":10,"max_completion_tokens":2e1,"n":3,"service_tier":"Priority","x":"\ud83d"}`,
			events.Model{Name: "m", MaxOutputTokens: 60, Choices: 3, ServiceTier: "priority"}},
		{Chat, `{"max_tokens":1e30,"service_tier":"batch"}`, events.Model{MaxOutputTokens: maxCount}},
		{Chat, `{"max_tokens":9,"modalities":["text","audio"]}`, events.Model{MaxOutputTokens: 9, OutputAudioTokens: 9}},
		{Responses, `{"input":"` + long + `","tools":[{"type":"web_search"},{"type":"file_search"}],"max_tool_calls":4}`,
			events.Model{CacheWriteTokens: all, WebSearches: 4, FileSearches: 4, ToolUses: 4, ToolTokens: 12_000}},
		{Embeddings, `{"input":"` + long + `"}`, events.Model{MaxOutputTokens: 1}},
		{Anthropic, `{"max_tokens":0,"system":"` + long + `","speed":"fast","inference_geo":"us"}`, events.Model{MaxOutputTokens: 1, ServiceTier: "fast", Region: "us"}},
		{Anthropic, `{"cache_control":{"type":"ephemeral"},"tools":[{"type":"web_search_20250305","max_uses":8}]}`, events.Model{CacheWriteTokens: all, WebSearches: 8, ToolUses: 8, ToolTokens: 12_000}},
		{Anthropic, `{"system":[{"cache_control":{"ttl":"1h"}}]}`, events.Model{CacheWriteTokens: all, CacheWrite1hTokens: all}},
		{Gemini, `{"generation_config":{"max_output_tokens":"7","candidateCount":2,"responseModalities":["IMAGE"]},"tools":[{"google_search":{}}]}`,
			events.Model{MaxOutputTokens: 14, Choices: 2, OutputImageTokens: 14, WebSearches: 3}},
	} {
		got := parse(t, "openai", c.format, c.body).Worst
		for _, n := range []*int64{&c.want.CacheWriteTokens, &c.want.CacheWrite1hTokens} {
			if *n == all {
				*n = got.InputTokens
			}
		}
		if c.want.InputTokens = got.InputTokens; got.InputTokens == 0 || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%.100s\ngot  %+v\nwant %+v", c.body, got, c.want)
		}
	}
}

func TestMediaIsNotCountedAsText(t *testing.T) {
	encode := func(content string) string { return base64.StdEncoding.EncodeToString([]byte(content)) }
	blob := encode(strings.Repeat("\x8f\x13\xe7\x01", 80_000))
	// Ten seconds of 16-bit mono at 16 kHz.
	wav := encode("RIFF\x00\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x80\x3e\x00\x00\x00\x7d\x00\x00\x02\x00\x10\x00") + blob
	pdf := encode("%PDF-1.4 /Type /Pages /Type /Page /Type/Page " + strings.Repeat("x", 300_000))
	for _, c := range []struct {
		format      Format
		body        string
		least, most int64
	}{
		{Chat, `{"messages":[{"content":[{"image_url":{"url":"data:image/png;base64,` + blob + `"}}]}]}`, 5000, 5100},
		{Chat, `{"model":"gpt-4o-mini","messages":[{"content":[{"image_url":{"url":"https://a.test/a.png"}}]}]}`, 48_169, 49_000},
		{Chat, `{"messages":[{"content":[{"input_audio":{"data":"` + wav + `","format":"wav"}}]}]}`, 320, 900},
		{Responses, `{"input":[{"content":[{"file_data":"data:application/pdf;base64,` + pdf + `"}]}]}`, 8000, 8100},
		{Responses, `{"input":[{"content":[{"file_id":"file-1"}]}]}`, 20_000, 20_100},
		{Anthropic, `{"messages":[{"content":[{"content":[{"source":{"data":"` + blob + `","media_type":"image/png"}}]}]}]}`, 5000, 5100},
		{Gemini, `{"contents":[{"parts":[{"inline_data":{"mime_type":"video/mp4","data":"` + blob + `"}}]}]}`, 8000, 14_000},
		{Embeddings, `{"input":[[` + strings.Repeat("12345,", 999) + `1]]}`, 1000, 2100},
		// These are text, whatever they look like.
		{Anthropic, `{"messages":[{"content":[{"source":{"data":"` + blob + `","media_type":"image/png","type":"text"}}]}]}`, 300_000, 430_000},
		{Anthropic, `{"messages":[{"content":[{"input":{"source":{"data":"` + blob + `","media_type":"image/png"}}}]}]}`, 300_000, 430_000},
		{Chat, `{"messages":[{"content":"data:image/png;base64,` + blob + `"}]}`, 300_000, 430_000},
		{Gemini, `{"contents":[{"parts":[{"inlineData":{"mimeType":"text/plain","data":"` + encode(strings.Repeat("7", 9000)) + `"}}]}]}`, 9000, 9100},
	} {
		if got := parse(t, "openai", c.format, c.body).Worst.InputTokens; got < c.least || got > c.most {
			t.Errorf("%.90s is %d tokens, want %d to %d", c.body, got, c.least, c.most)
		}
	}
}

func TestEdits(t *testing.T) {
	const thinking = `{"max_tokens":32000,"thinking":{"type":"enabled","budget_tokens":16000}}`
	for _, c := range []struct {
		provider   string
		format     Format
		body, want string
		most       int64
	}{
		{"openai", Chat, ` { "max_tokens" : 9 }`, ` { "max_tokens" : 9 }`, 0},
		{"openai", Chat, `{"max_tokens":9,"max_completion_tokens":99}`, `{"max_tokens":9,"max_completion_tokens":50}`, 50},
		{"openai", Chat, `{"max_tokens":0}`, `{"max_tokens":1}`, 0},
		{"mistral", Chat, `{}`, `{"max_tokens":50}`, 50},
		{"azure", Chat, `{"model":"o3"}`, `{"max_completion_tokens":50,"model":"o3"}`, 50},
		{"deepseek", Chat, `{"max_completion_tokens":9}`, `{"max_tokens":9,"max_completion_tokens":9}`, 0},
		{"openai", Chat, `{"stream":true,"stream_options":null}`, `{"max_completion_tokens":5,"stream":true,"stream_options":{"include_usage":true}}`, 5},
		{"openai", Chat, `{"stream":true,"stream_options":{"include_usage":false,"x":1}}`, `{"stream":true,"stream_options":{"include_usage":true,"x":1}}`, 0},
		{"openai", Embeddings, `{"input":"a"}`, `{"input":"a"}`, 1},
		{"gemini", Gemini, `{"generation_config":{ }}`, `{"generation_config":{"maxOutputTokens":5 }}`, 5},
		{"gemini", Gemini, `{"generationConfig":null}`, `{"generationConfig":{"maxOutputTokens":5}}`, 5},
		{"gemini", Gemini, `{"generationConfig":{"max_output_tokens":9}}`, `{"generationConfig":{"max_output_tokens":5}}`, 5},
		{"anthropic", Anthropic, `{"max_tokens":0}`, `{"max_tokens":0}`, 0},
		{"anthropic", Anthropic, thinking, strings.Replace(thinking, "32000", "16001", 1), 16001},
		{"anthropic", Anthropic, thinking, `{"max_tokens":8000,"thinking":{"type":"enabled","budget_tokens":4000}}`, 8000},
		{"anthropic", Anthropic, thinking, `{"max_tokens":1025,"thinking":{"type":"enabled","budget_tokens":1024}}`, 1025},
		{"anthropic", Anthropic, thinking, `{"max_tokens":1024,"thinking":{"type":"disabled"}}`, 1024},
	} {
		if got := string(parse(t, c.provider, c.format, c.body).Body(c.most)); got != c.want {
			t.Errorf("%s capped at %d\ngot  %s\nwant %s", c.body, c.most, got, c.want)
		}
	}
}

func TestLowerCap(t *testing.T) {
	for message, want := range map[string]int64{
		"max_tokens is too large: 90000. This model supports at most 16384 completion tokens":      16384,
		"`max_completion_tokens` must be less than or equal to `8192`":                             8192,
		"the valid range of max_tokens is [1, 8192]":                                               8192,
		`max_tokens: 90000 \u003e 64000, which is the maximum`:                                     64000,
		"a maxOutputTokens value of 90000 but the range is from 1 (inclusive) to 8193 (exclusive)": 8192,
		"maximum context length is 8192 tokens. However, you requested 90100 tokens":               8092,
		"max_tokens can be at most 100000":                                                         0,
		"tools can have at most 128 entries":                                                       0,
	} {
		if got := LowerCap([]byte(message), 90000); got != want {
			t.Errorf("%s: got %d, want %d", message, got, want)
		}
	}
}

func anyFormat(choice uint8) Format { return Format(int(choice%32)%(len(formats)-1) + 1) }

// FuzzRequest checks that whatever is accepted makes a valid event, and that an
// edited body is valid and obeys its cap.
func FuzzRequest(f *testing.F) {
	f.Add(`{"model":"m","n":2,"stream":true,"stream_options":{},"max_tokens":null,"messages":[{"content":[{"image_url":{"url":"data:a,b"}}]}]}`, uint8(0))
	f.Add(`{"max_tokens":5000,"thinking":{"budget_tokens":4000},"tools":[{"type":"web_search"},3]}`, uint8(3))
	f.Add(`{"generationConfig":{"candidate_count":"2"}}`, uint8(4))
	f.Add(`{"model":"m","request":{"generationConfig":{}}}`, uint8(CodeAssist-1))
	f.Add(`{"inferenceConfig":{},"additionalModelRequestFields":{"max_tokens":9000,"thinking":{"budget_tokens":4000}}}`, uint8(Converse-1))
	f.Add(`{"model":"amazon.nova","inferenceConfig":{"max_new_tokens":9000}}`, uint8(Invoke-1))
	f.Add(`{"options":{"num_predict":-1}}`, uint8(Ollama-1))
	f.Fuzz(func(t *testing.T, body string, choice uint8) {
		provider, format := []string{"openai", "deepseek"}[choice/32%2], anyFormat(choice)
		r, err := ParseRequest(provider, Route{Format: format}, []byte(body))
		if err != nil {
			return
		}
		if err := (&events.SecurityEvent{Type: events.ModelRequest, Model: &r.Worst}).Normalize(); err != nil {
			t.Fatal(err)
		}
		edited := r.Body(2000)
		if !jsontext.Value(edited).IsValid(jsontext.AllowInvalidUTF8(true)) {
			t.Fatalf("the edited body is %s", edited)
		}
		if again := parse(t, provider, format, string(edited)); r.TakesCap() && !again.Capped() || r.TakesCap() && again.named > 2000 || again.hidesUsage {
			t.Errorf("the edited body is %s", edited)
		}
	})
}
