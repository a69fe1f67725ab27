package model

import (
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/weir/weir/events"
)

func TestEachFormatIsMetered(t *testing.T) {
	usd := func(nanos events.USD) *events.USD { return &nanos }
	chat := func(usage string) string {
		return `{"model":"m","choices":[{"finish_reason":"stop"}],"usage":` + usage + `}`
	}
	plain := func(name string) events.Model { return events.Model{Name: name, InputTokens: 10, OutputTokens: 5} }
	gemini := events.Model{Name: "gemini-2.5-flash", InputTokens: 10, OutputTokens: 5, ReasoningTokens: 2}
	const grounded = `{"candidates":[{"finishReason":"STOP","groundingMetadata":{"webSearchQueries":["a","b","a",""]}}],"usageMetadata":{"promptTokenCount":10},"modelVersion":`
	cases := []struct {
		name, path, request, reply string
		want                       events.Model
	}{
		{"chat", chatPath, chatRequest, chatReply, plain("gpt-4o-2024-08-06")},
		{"chat stream", chatPath, chatStreamRequest, ": ping\n\n" + chatStream, plain("gpt-4o-2024-08-06")},
		{"chat stream cut after its usage", chatPath, chatStreamRequest, chatText + chatReport, plain("gpt-4o-2024-08-06")},
		{"stream that was not asked for", chatPath, chatRequest, "\xef\xbb\xbf" + chatStream, plain("gpt-4o-2024-08-06")},
		{"usage in a string", chatPath, chatRequest, `{` + chatUsage + `,"note":"\\\",\"usage\":{\"prompt_tokens\":1}","x":{"usage":{"prompt_tokens":2}}}`, plain("gpt-4o")},
		{"audio output", chatPath, chatRequest,
			chat(`{"prompt_tokens":50,"completion_tokens":90,"prompt_tokens_details":{"audio_tokens":20,"cached_tokens":8},"completion_tokens_details":{"audio_tokens":70}}`),
			events.Model{Name: "m", InputTokens: 50, OutputTokens: 90, InputAudioTokens: 20, CacheReadTokens: 8, OutputAudioTokens: 70}},
		{"thoughts only in the total", chatPath, chatRequest, chat(`{"prompt_tokens":10,"completion_tokens":2,"total_tokens":15}`), plain("m")},
		{"audio only in the total", chatPath, chatRequest, chat(`{"prompt_tokens":3,"completion_tokens":5,"total_tokens":15,"prompt_tokens_details":{"audio_tokens":7}}`),
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, InputAudioTokens: 7}},
		{"members of the wrong type", chatPath, chatRequest, chat(`{"prompt_tokens_details":[],"service_tier":3,"prompt_tokens":"10","completion_tokens":5.0,"cost":-1}`), plain("m")},
		{"absurd counts", chatPath, chatRequest, chat(`{"prompt_tokens":1e400,"completion_tokens":-4,"prompt_tokens_details":{"cached_tokens":1e30},"cost":1e30}`),
			events.Model{Name: "m", InputTokens: 1 << 32, CacheReadTokens: 1 << 32}},
		{"absurd name and tier", chatPath, chatRequest, `{"model":"` + strings.Repeat("x", 2000) + `","service_tier":"` + strings.Repeat("y", 300) + `",` + chatUsage + `}`, plain("gpt-4o")},
		{"stated charge", "/openrouter/api/v1/chat/completions", chatRequest, chat(`{"prompt_tokens":10,"completion_tokens":5,"cost":2.5e-5}`),
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, Cost: usd(25_000)}},
		{"stated charge with the caller's own key", "/openrouter/api/v1/chat/completions", chatRequest,
			chat(`{"prompt_tokens":10,"completion_tokens":5,"cost":0.001,"is_byok":true,"cost_details":{"upstream_inference_cost":0.02}}`),
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, Cost: usd(21_000_000)}},
		{"groq", "/groq/openai/v1/chat/completions", streamed(chatRequest), sse(`{"choices":[{"finish_reason":"stop"}],"x_groq":{`+chatUsage+`}}`, "[DONE]"), plain("gpt-4o")},
		{"tier of the reply", chatPath, `{"service_tier":"priority",` + chatRequest[1:], `{"service_tier":"default",` + chatUsage + `}`,
			events.Model{Name: "gpt-4o", InputTokens: 10, OutputTokens: 5, ServiceTier: "default"}},
		{"embeddings", "/openai/v1/embeddings", `{"model":"e","input":"Hi"}`, `{"data":[{"embedding":[0.5,-1e-3]}],"usage":{"total_tokens":7}}`, events.Model{Name: "e", InputTokens: 7}},
		{"responses", responsesPath, `{"model":"gpt-4o"}`, responsesReply, plain("gpt-4o")},
		{"responses stream", responsesPath, `{"model":"gpt-4o","stream":true}`, responsesText + responsesEnd, plain("gpt-4o")},
		{"responses with searches", responsesPath, `{"model":"m","stream":true}`, sse(
			`{"type":"response.output_item.done","item":{"type":"web_search_call"}}`,
			`{"response":{"output":[{"type":"web_search_call"},{"type":"file_search_call"}],"usage":{"input_tokens":10,"output_tokens":5}},"type":"response.incomplete"}`),
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, WebSearches: 1, FileSearches: 1}},
		{"responses with counted searches", responsesPath, `{"model":"m"}`,
			`{"output":[{"type":"web_search_call"}],"tool_usage":{"web_search":{"num_requests":3}},"usage":{"input_tokens":10,"output_tokens":5}}`,
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, WebSearches: 3}},
		{"anthropic", anthropicPath, anthropicRequest, anthropicReply, plain("claude-sonnet-4-5")},
		{"anthropic stream", anthropicPath, streamed(anthropicRequest), anthropicStart + anthropicText + anthropicEnd, plain("claude-sonnet-4-5")},
		{"anthropic on vertex", "/gemini/v1/projects/p/locations/l/publishers/anthropic/models/claude-x@1:streamRawPredict", `{"max_tokens":9}`,
			anthropicStart + anthropicEnd, plain("claude-sonnet-4-5")},
		{"streamed one-hour write", anthropicPath, streamed(anthropicRequest), sse(
			`{"type":"message_start","message":{"usage":{"input_tokens":3,"cache_read_input_tokens":7,"cache_creation_input_tokens":900,`+
				`"cache_creation":{"ephemeral_5m_input_tokens":100,"ephemeral_1h_input_tokens":800},"speed":"fast","inference_geo":"us"}}}`,
			`{"type":"message_delta","delta":{"stop_reason":"end_turn"},"usage":{"cache_creation_input_tokens":900,"output_tokens":5,"server_tool_use":{"web_search_requests":2}}}`),
			events.Model{Name: "claude-sonnet-4-5", InputTokens: 910, OutputTokens: 5, CacheReadTokens: 7, CacheWriteTokens: 900, CacheWrite1hTokens: 800,
				WebSearches: 2, ServiceTier: "fast", Region: "us"}},
		{"iterations", anthropicPath, anthropicRequest,
			`{"model":"m","usage":{"input_tokens":4,"output_tokens":1,"iterations":[{"input_tokens":4,"output_tokens":1},{"model":"advisor","input_tokens":6,"output_tokens":4}]}}`,
			events.Model{Name: "m", InputTokens: 10, OutputTokens: 5, Parts: []events.Model{{InputTokens: 4, OutputTokens: 1}, {Name: "advisor", InputTokens: 6, OutputTokens: 4}}}},
		{"gemini", geminiPath, geminiRequest, geminiReply, gemini},
		{"gemini stream", geminiStreamPath + "?alt=sse", geminiRequest, sse(geminiText, geminiEnd), gemini},
		{"gemini array", geminiStreamPath, geminiRequest, "[" + geminiText + "\n,\n" + geminiEnd + "\n]", gemini},
		{"gemini media on vertex", "/gemini/v1/projects/p/locations/l/publishers/google/models/g:generateContent", geminiRequest,
			`{"usageMetadata":{"promptTokenCount":100,"toolUsePromptTokenCount":9,"cachedContentTokenCount":50,"candidatesTokenCount":7,"trafficType":"ON_DEMAND_FLEX",` +
				`"promptTokensDetails":[{"modality":"AUDIO","tokenCount":30},{"modality":"VIDEO","tokenCount":60}],"candidatesTokensDetails":[{"modality":"IMAGE","tokenCount":6}],` +
				`"cacheTokensDetails":[{"modality":"AUDIO","tokenCount":10},{"modality":"VIDEO","tokenCount":40}]}}`,
			events.Model{Name: "g", InputTokens: 109, OutputTokens: 7, CacheReadTokens: 50, InputAudioTokens: 30, CacheAudioTokens: 10, InputVideoTokens: 20,
				OutputImageTokens: 6, ServiceTier: "flex"}},
		{"grounding by the prompt", geminiPath, geminiRequest, grounded + `"models/gemini-2.5-pro"}`, events.Model{Name: "gemini-2.5-pro", InputTokens: 10, WebSearches: 1}},
		{"grounding by the query", geminiPath, geminiRequest, grounded + `"gemini-3-pro"}`, events.Model{Name: "gemini-3-pro", InputTokens: 10, WebSearches: 2}},
	}
	f := start(t, setup{limit: "{cost: 1000000000, calendar: day}"})
	f.pieces.Store(new(func() int { return 1 }))
	for _, c := range cases {
		for form, ending := range map[string]string{"lf": "\n", "crlf": "\r\n", "cr": "\r"} {
			t.Run(c.name+"/"+form, func(t *testing.T) {
				reply := strings.ReplaceAll(c.reply, "\n", ending)
				f.reply(http.StatusOK, reply)
				f.post(c.path, c.request).want(t, http.StatusOK, reply)
				got, row := next(t, f.usages), next(t, f.settled)
				if got.Call, got.Provider = "", ""; !reflect.DeepEqual(got, c.want) {
					t.Errorf("got  %+v\nwant %+v", got, c.want)
				}
				equal(t, row.InputTokens, c.want.InputTokens)
			})
		}
	}
}

func TestAbsentUsageIsEstimated(t *testing.T) {
	// An input of zero stands for the request's estimate. "Hello there!" is 3 tokens.
	cases := []struct {
		name, path, request, reply string
		input, output              int64
	}{
		{"chat without usage", chatPath, chatRequest, `{"choices":[{"message":{"content":"Hello there!"}}]}`, 0, 3},
		{"chat stream without usage", chatPath, chatStreamRequest, chatText + chatText + chatFinish + chatDone, 0, 6},
		{"all zero", responsesPath, `{"model":"gpt-4o","stream":true}`,
			responsesText + sse(`{"type":"response.incomplete","response":{"output":[{"content":[{"text":"Hello there!"}]}],"usage":{"input_tokens":0,"output_tokens":0}}}`), 0, 3},
		{"running usage", chatPath, chatStreamRequest, sse(`{"choices":[{"index":0,"delta":{"content":"x"}}],`+chatUsage+`}`) + chatText, 10, 8},
		{"anthropic error", anthropicPath, streamed(anthropicRequest), anthropicStart + anthropicText + "event: error\n" + sse(`{"type":"error"}`), 10, 4},
		{"gemini without a finish", geminiStreamPath + "?alt=sse", geminiRequest, sse(geminiText), 30, 3},
		{"gemini array left open", geminiStreamPath, geminiRequest, "[" + geminiText, 30, 3},
		{"blocked prompt", geminiPath, geminiRequest, `{"promptFeedback":{"blockReason":"SAFETY"},"usageMetadata":{}}`, 0, 0},
		{"never above the hold", chatPath, chatStreamRequest, strings.Repeat(chatText, 50), 0, 100},
		{"not a reply at all", chatPath, chatRequest, "<html>", 0, 0},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := start(t, setup{})
			f.reply(http.StatusOK, c.reply)
			f.post(c.path, c.request).want(t, http.StatusOK, c.reply)
			if c.input == 0 {
				c.input = next(t, f.decided).Model.InputTokens
			}
			f.wantRow(c.input, c.output, true)
			equal(t, f.Stats().Estimated, 1)
		})
	}
}

func TestProviderRefusalsPassAndCostNothing(t *testing.T) {
	f := start(t, setup{})
	for _, status := range []int{302, 307, 400, 403, 429, 500, 503, 529} {
		const body = `{"error":{"message":"no"},` + chatUsage + `}`
		f.reply(status, body, "Retry-After", "7", "Location", f.upstream.URL+"/elsewhere")
		got := f.post(chatPath, chatRequest)
		got.want(t, status, body)
		equal(t, got.header.Get("Retry-After"), "7")
		f.wantRow(0, 0, false)
	}
	equal(t, len(f.forwarded), 8)
	equal(t, f.budget().Current, 0)
}

func TestUsageIsAskedForAndHidden(t *testing.T) {
	f := start(t, setup{})
	for _, ending := range []string{"\n", "\r\n"} {
		for _, size := range []int{1, 7, 1 << 20} {
			f.pieces.Store(new(func() int { return size }))
			f.reply(http.StatusOK, strings.ReplaceAll(chatStream, "\n", ending))
			unasked := strings.NewReplacer(`,"usage":null`, "", "\n", ending).Replace(chatText + chatFinish + chatDone)
			f.post(chatPath, streamed(chatRequest)).want(t, http.StatusOK, unasked)
			equal(t, next(t, f.forwarded).body, `{"stream_options":{"include_usage":true},`+streamed(chatRequest)[1:])
			f.wantRow(10, 5, false)
		}
	}
	f.reply(http.StatusOK, chatStream)
	f.post("/mistral/v1/chat/completions", streamed(chatRequest)).want(t, http.StatusOK, chatStream)
	equal(t, next(t, f.forwarded).body, streamed(chatRequest))
}

func TestCompressedBodiesAreMetered(t *testing.T) {
	f := start(t, setup{})
	for _, coding := range []string{"gzip", "deflate", "Deflate", "br", "zstd"} {
		f.reply(http.StatusOK, compress(t, coding, chatStream), "Content-Encoding", coding)
		got := f.post(chatPath, compress(t, coding, chatStreamRequest), "Content-Encoding", coding)
		got.want(t, http.StatusOK, chatStream)
		sent := next(t, f.forwarded)
		equal(t, sent.body, chatStreamRequest)
		equal(t, sent.Header.Get("Content-Encoding")+got.header.Get("Content-Encoding"), "")
		equal(t, next(t, f.decided).Model.MaxOutputTokens, 100)
		f.wantRow(10, 5, false)
	}
	f.reply(http.StatusOK, "????", "Content-Encoding", "compress")
	f.post(chatPath, chatRequest).wantRefusal(t, http.StatusBadGateway, true)
	f.wantRow(next(t, f.decided).Model.InputTokens, 1, true)
}
