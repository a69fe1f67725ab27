package model

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"

	"github.com/weir/weir/events"
)

const (
	claudeOnBedrock = "us.anthropic.claude-sonnet-4-5-20250929-v1:0"
	bedrockPath     = "/bedrock/model/" + claudeOnBedrock
	codeAssistPath  = "/cloudcode/v1internal:streamGenerateContent?alt=sse"
	codeAssistCall  = `{"model":"gemini-2.5-flash","project":"p","request":` + geminiRequest + `}`
)

// frames is AWS's event stream of messages of one type.
func frames(kind string, payloads ...string) string {
	var stream bytes.Buffer
	for _, payload := range payloads {
		headers := eventstream.Headers{{Name: ":message-type", Value: eventstream.StringValue(kind)}}
		_ = eventstream.NewEncoder().Encode(&stream, eventstream.Message{Headers: headers, Payload: []byte(payload)})
	}
	return stream.String()
}

// chunks is InvokeModel's stream of a model's own events.
func chunks(inner ...string) (stream string) {
	for _, event := range inner {
		stream += frames("event", `{"bytes":"`+base64.StdEncoding.EncodeToString([]byte(event))+`","p":"abc"}`)
	}
	return stream
}

func TestOtherProvidersFormatsAreMetered(t *testing.T) {
	usd := func(nanos events.USD) *events.USD { return &nanos }
	plain := func(name string) events.Model { return events.Model{Name: name, InputTokens: 10, OutputTokens: 5} }
	const (
		arn     = "arn:aws:bedrock:us-east-1:1:default-prompt-router/r:1"
		counts  = `"usage":{"inputTokens":10,"outputTokens":5}`
		metrics = `"amazon-bedrock-invocationMetrics":{"inputTokenCount":10,"outputTokenCount":5}`
		billed  = `{"billed_units":{"input_tokens":10,"output_tokens":5},"tokens":{"input_tokens":700,"output_tokens":9}}`
	)
	inHeaders := []string{"X-Amzn-Bedrock-Input-Token-Count", "10", "X-Amzn-Bedrock-Output-Token-Count", "5"}
	cases := []struct {
		name, path, request, reply string
		header                     []string
		want                       events.Model
	}{
		{"converse with a cache", bedrockPath + "/converse", `{"serviceTier":{"type":"priority"}}`,
			`{"usage":{"inputTokens":1,"outputTokens":5,"cacheReadInputTokens":2,"cacheReadInputTokenCount":2,"cacheWriteInputTokens":7,"cacheDetails":[{"ttl":"1h","inputTokens":4}]}}`, nil,
			events.Model{Name: claudeOnBedrock, InputTokens: 10, OutputTokens: 5, CacheReadTokens: 2, CacheWriteTokens: 7, CacheWrite1hTokens: 4, ServiceTier: "priority"}},
		{"converse stream", bedrockPath + "/converse-stream", `{}`, frames("event", `{"delta":{"text":"bytes"}}`, `{"stopReason":"end_turn"}`, `{`+counts+`}`), nil, plain(claudeOnBedrock)},
		{"converse stream cut short", bedrockPath + "/converse-stream", `{}`, frames("event", `{"delta":{"text":"Hello there!"}}`) + frames("exception", `{}`), nil,
			events.Model{Name: claudeOnBedrock, InputTokens: -1, OutputTokens: 3, Estimated: true}},
		{"converse through a router", "/bedrock/model/" + url.QueryEscape(arn) + "/converse", `{}`, `{"trace":{"promptRouter":{"invokedModelId":"m"}},` + counts + `}`, nil, plain("m")},
		{"a guardrail's answer", bedrockPath + "/converse", `{}`, `{"output":{"message":{"content":[{"text":"No."}]}},"usage":{"inputTokens":0,"outputTokens":0}}`, nil,
			events.Model{Name: claudeOnBedrock, Cost: usd(0)}},
		{"invoke with headers", "/bedrock/model/mistral.m/invoke", `{"prompt":"Hi"}`, `{"outputs":[{"text":"Hello"}]}`, inHeaders, plain("mistral.m")},
		{"invoke without headers", "/bedrock/model/meta.llama3/invoke", `{}`, `{"generation":"a","prompt_token_count":10,"generation_token_count":5}`, nil, plain("meta.llama3")},
		{"invoke of claude", bedrockPath + "/invoke", `{"max_tokens":9}`,
			`{"model":"claude","usage":{"input_tokens":10,"output_tokens":5,"cache_creation_input_tokens":8,"cache_creation":{"ephemeral_1h_input_tokens":8}}}`, inHeaders,
			events.Model{Name: claudeOnBedrock, InputTokens: 18, OutputTokens: 5, CacheWriteTokens: 8, CacheWrite1hTokens: 8}},
		{"invoke stream of claude", bedrockPath + "/invoke-with-response-stream", `{"max_tokens":9}`,
			chunks(`{"type":"message_start","message":{"model":"claude","usage":{"input_tokens":10,"output_tokens":1}}}`, `{"type":"message_stop",`+metrics+`}`), nil, plain(claudeOnBedrock)},
		{"invoke stream of titan", "/bedrock/model/amazon.titan-text/invoke-with-response-stream", `{}`, chunks(`{"outputText":"a"}`, `{"outputText":"b",`+metrics+`}`), nil, plain("amazon.titan-text")},
		{"invoke of an embedding", "/bedrock/model/cohere.embed-v4%3A0/invoke", `{"texts":["a"]}`, `{"embeddings":[[1]]}`, inHeaders[:2], events.Model{Name: "cohere.embed-v4:0", InputTokens: 10}},
		{"cohere", "/cohere/v2/chat", `{"model":"c"}`, `{"usage":` + billed + `}`, nil, plain("c")},
		{"cohere stream", "/cohere/v2/chat", `{"model":"c","stream":true}`, sse(`{"type":"message-end","delta":{"usage":`+billed+`}}`, "[DONE]"), nil, plain("c")},
		{"cohere's first stream", "/cohere/v1/chat", `{"model":"c","stream":true}`,
			`{"event_type":"text-generation","text":"a"}` + "\n" + `{"event_type":"stream-end","response":{"meta":` + billed + `}}`, nil, plain("c")},
		{"cohere embed", "/cohere/v1/embed", `{"model":"c"}`, `{"meta":{"billed_units":{"input_tokens":3}}}`, nil, events.Model{Name: "c", InputTokens: 3}},
		{"ollama streams unasked", "/ollama/api/generate", `{"model":"l"}`, `{"response":"a","done":false}` + "\n" + `{"done":true,"prompt_eval_count":10,"eval_count":5}`, nil, plain("l")},
		{"ollama embed", "/ollama/api/embed", `{"model":"l"}`, `{"prompt_eval_count":3}`, nil, events.Model{Name: "l", InputTokens: 3}},
		{"legacy completion", "/openai/v1/engines/ada/completions", `{"prompt":"Hi"}`, `{"choices":[{"text":"a"}],` + chatUsage + `}`, nil, plain("ada")},
		{"legacy stream without usage", "/mistral/v1/fim/completions", `{"model":"c","stream":true}`, sse(`{"choices":[{"text":"Hello there!"}]}`, "[DONE]"), nil,
			events.Model{Name: "c", InputTokens: -1, OutputTokens: 3, Estimated: true}},
		{"anthropic's legacy completion", "/anthropic/v1/complete", `{"model":"c","max_tokens_to_sample":9}`, `{"completion":"Hello there!"}`, nil,
			events.Model{Name: "c", InputTokens: -1, OutputTokens: 3, Estimated: true}},
		{"compaction", "/openai/v1/responses/compact", `{"model":"gpt-4o"}`, responsesReply, nil, plain("gpt-4o")},
		{"background job", responsesPath, `{"model":"m","background":true,"max_output_tokens":700}`, `{"status":"queued","usage":null}`, nil,
			events.Model{Name: "m", InputTokens: -1, OutputTokens: 700, Estimated: true}},
		{"gemini embeddings", "/gemini/v1beta/models/e:batchEmbedContents", `{}`, `{"usageMetadata":{"promptTokenCount":8,"promptTokenDetails":[{"modality":"IMAGE","tokenCount":6}]}}`, nil,
			events.Model{Name: "e", InputTokens: 8, InputImageTokens: 6}},
		{"vertex embeddings", "/vertex/v1/publishers/google/models/text-embedding-005:predict", `{}`,
			`{"predictions":[{"embeddings":{"statistics":{"token_count":4}}},{"embeddings":{"statistics":{"token_count":3}}}]}`, nil, events.Model{Name: "text-embedding-005", InputTokens: 7}},
		{"mistral on vertex", "/vertex/v1/publishers/mistralai/models/m:rawPredict", `{}`, `{` + chatUsage + `}`, nil, plain("m")},
		{"interaction", "/gemini/v1beta/interactions?alt=sse", `{"model":"gemini-3-pro","stream":true}`, sse(`{"delta":{"text":"a"}}`,
			`{"interaction":{"usage":{"total_input_tokens":9,"total_tool_use_tokens":1,"total_output_tokens":3,"total_thought_tokens":2,`+
				`"grounding_tool_count":[{"type":"google_search","count":2}]}},"event_type":"interaction.completed"}`), nil,
			events.Model{Name: "gemini-3-pro", InputTokens: 10, OutputTokens: 5, ReasoningTokens: 2, WebSearches: 2}},
		{"codex's login", "/chatgpt/backend-api/codex/responses", `{"model":"gpt-4o","stream":true}`, responsesText + responsesEnd, nil,
			events.Model{Name: "gpt-4o", InputTokens: 10, OutputTokens: 5, Subscription: true}},
		{"gemini's login", codeAssistPath, codeAssistCall, sse(`{"response":`+geminiText+`}`, `{"response":`+geminiEnd+`}`), nil,
			events.Model{Name: "gemini-2.5-flash", InputTokens: 10, OutputTokens: 5, ReasoningTokens: 2, Subscription: true}},
		{"perplexity's charge", "/perplexity/chat/completions", `{"model":"m"}`, `{"usage":{"prompt_tokens":10,"completion_tokens":5,"cost":{"request_cost":0.005,"total_cost":0.006}}}`, nil,
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, Cost: usd(6_000_000)}},
		{"xai's charge", "/xai/v1/responses", `{"model":"m"}`, `{"usage":{"input_tokens":10,"output_tokens":5,"cost_in_usd_ticks":12340}}`, nil,
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, Cost: usd(1234)}},
		{"azure's zero", "/azure/models/chat/completions", `{"model":"m"}`, `{"usage":{"prompt_tokens":10,"completion_tokens":5,"cost_in_usd_ticks":0}}`, nil, plain("m")},
	}
	f := start(t, setup{})
	f.pieces.Store(new(func() int { return 1 }))
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f.reply(http.StatusOK, c.reply, c.header...)
			f.post(c.path, c.request).want(t, http.StatusOK, c.reply)
			got, asked := next(t, f.usages), next(t, f.decided).Model
			// An input of -1 stands for the request's estimate.
			if c.want.InputTokens < 0 {
				c.want.InputTokens = asked.InputTokens
			}
			if got.Call, got.Provider = "", ""; !reflect.DeepEqual(got, c.want) || asked.Subscription != c.want.Subscription {
				t.Errorf("got  %+v\nwant %+v", got, c.want)
			}
		})
	}
}

func TestAFailureOrZeroBeforeAnyOutputCostsNothing(t *testing.T) {
	const failure = `{"error":{"message":"overloaded"}}`
	f := start(t, setup{})
	for _, c := range []struct{ path, request, reply string }{
		{chatPath, chatStreamRequest, sse(`{"choices":[{"delta":{"role":"assistant","content":""}}]}`, failure, "[DONE]")},
		{chatPath, chatRequest, failure},
		{chatPath, chatRequest, `{"choices":[],"usage":{"prompt_tokens":0,"completion_tokens":0}}`},
		{"/openai/v1/completions", `{"stream":true,"stream_options":{"include_usage":true}}`, sse(failure)},
		{responsesPath, `{"stream":true}`, sse(`{"type":"response.created","response":{"usage":null}}`, `{"type":"response.failed","response":{"usage":null}}`)},
		{responsesPath, `{"stream":true}`, sse(`{"type":"error","code":"server_error"}`)},
		{responsesPath, `{"stream":true}`, sse(`{"type":"response.incomplete","response":{"usage":{"input_tokens":0,"output_tokens":0}}}`)},
		{anthropicPath, streamed(anthropicRequest), "event: error\n" + sse(`{"type":"error","error":{"type":"overloaded_error"}}`)},
		{geminiStreamPath + "?alt=sse", geminiRequest, sse(failure)},
		{geminiStreamPath, geminiRequest, "[" + failure + "]"},
		{codeAssistPath, codeAssistCall, sse(failure)},
		{"/gemini/v1beta/interactions", `{"stream":true}`, sse(`{"event_type":"error","error":{"code":"unavailable"}}`)},
		{bedrockPath + "/converse-stream", `{}`, frames("event", `{"role":"assistant"}`) + frames("exception", `{"message":"throttled"}`)},
		{bedrockPath + "/invoke-with-response-stream", `{}`, frames("exception", `{"message":"throttled"}`)},
		{"/cohere/v2/chat", `{"stream":true}`, sse(`{"type":"message-end","delta":{"finish_reason":"ERROR"}}`)},
		{"/ollama/api/chat", `{}`, `{"error":"out of memory"}`},
		{"/ollama/api/chat", `{}`, `{"done":true,"done_reason":"load"}`},
	} {
		f.reply(http.StatusOK, c.reply)
		f.post(c.path, c.request).want(t, http.StatusOK, c.reply)
		if row := next(t, f.settled); row.Cost != 0 || row.InputTokens != 0 || row.Estimated {
			t.Errorf("%s answered with %q is charged: %+v", c.path, c.reply, row)
		}
	}
	// Reasoning is output, though it shows no text.
	reply := sse(`{"type":"response.output_item.added","item":{"type":"reasoning"}}`, `{"type":"response.failed","response":{}}`)
	f.reply(http.StatusOK, reply)
	f.post(responsesPath, `{"stream":true}`).want(t, http.StatusOK, reply)
	equal(t, next(t, f.settled).Estimated, true)
}

func TestPathsGoUpstreamAsTheyWereSpelt(t *testing.T) {
	f := start(t, setup{})
	f.reply(http.StatusOK, chatReply)
	for _, c := range []struct{ provider, path, want string }{
		{"azure", "//openai/deployments/d/chat/completions?api-version=1", ""},
		{"bedrock", "/model/amazon.nova-micro-v1%3A0/converse", ""},
		{"bedrock", "/model/arn%3Aaws%3Abedrock%3Aus-east-1%3A1%3Ainference-profile%2Fus.m%3a0/invoke", ""},
		{"anthropic", "/messages?beta=true", "/v1/messages?beta=true"},
		{"local", "/model/m%3A0/converse", "/base/model/m%3A0/converse"},
	} {
		f.post("/"+c.provider+c.path, `{"max_tokens":9}`).want(t, http.StatusOK, chatReply)
		if c.want == "" {
			c.want = c.path
		}
		equal(t, next(t, f.forwarded).RequestURI, c.want)
		next(t, f.settled)
	}
}

func TestAProviderThatRejectsTheUsageOptionIsAskedWithoutIt(t *testing.T) {
	f := start(t, setup{})
	var tries atomic.Int32
	f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
		if tries.Add(1) == 1 {
			http.Error(w, `{"error":{"message":"Unrecognized request argument supplied: stream_options"}}`, http.StatusBadRequest)
			return
		}
		_, _ = io.WriteString(w, chatText+chatDone)
	})
	f.post("/azure/openai/deployments/d/chat/completions", streamed(chatRequest)).want(t, http.StatusOK, chatText+chatDone)
	equal(t, strings.Contains(next(t, f.forwarded).body, "stream_options"), true)
	equal(t, next(t, f.forwarded).body, streamed(chatRequest))
	equal(t, next(t, f.settled).Estimated, true)
}

func TestHostsOfBuiltInProviders(t *testing.T) {
	all, err := parseUpstreams(map[string]string{"mine": "https://mine.openai.azure.com", "europe": "https://europe-west1-aiplatform.googleapis.com"})
	must(t, err)
	for host, want := range map[string]string{
		"bedrock-runtime-fips.us-east-1.amazonaws.com": "bedrock", "bedrock-mantle.us-east-1.api.aws": "bedrock-mantle", "bedrock.us-east-1.amazonaws.com": "",
		"a.services.ai.azure.com": "azure", "a.openai.azure.com.example.test": "", "chatgpt.com": "chatgpt", "cloudcode-pa.googleapis.com": "cloudcode",
		"aiplatform.googleapis.com": "gemini", "europe-west1-aiplatform.googleapis.com": "gemini", "mine.openai.azure.com": "mine",
	} {
		if got, _ := (&Proxy{upstreams: all}).Provider(host); got != want {
			t.Errorf("%s is %q, want %q", host, got, want)
		}
	}
	for _, provider := range builtIn {
		if upstream := all[provider.Name]; provider.Upstream != "" && (upstream == nil || upstream.Scheme != "https") {
			t.Errorf("the upstream of %s is %v", provider.Name, upstream)
		} else if upstream == nil && !strings.Contains(all.missing(provider.Name), "--model-upstream "+provider.Name+"=http") {
			t.Errorf("%s is refused with %q", provider.Name, all.missing(provider.Name))
		}
	}
}
