package model

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// Each sample reply says "Hello there!" and reports 10 tokens in and 5 out.
const (
	chatPath          = "/openai/v1/chat/completions"
	chatRequest       = `{"model":"gpt-4o","max_tokens":100,"messages":[{"role":"user","content":"Hi"}]}`
	chatStreamRequest = `{"model":"gpt-4o","max_tokens":100,"stream":true,"stream_options":{"include_usage":true},"messages":[]}`
	chatUsage         = `"usage":{"prompt_tokens":10,"completion_tokens":5,"total_tokens":15}`
	chatReply         = `{"model":"gpt-4o-2024-08-06","choices":[{"index":0,"message":{"role":"assistant","content":"Hello there!"},"finish_reason":"stop"}],` + chatUsage + `}`
	chatText          = `data: {"model":"gpt-4o-2024-08-06","choices":[{"index":0,"delta":{"content":"Hello there!"},"finish_reason":null}],"usage":null}` + "\n\n"
	chatFinish        = `data: {"choices":[{"index":0,"delta":{},"finish_reason":"stop"}],"usage":null}` + "\n\n"
	chatReport        = `data: {"choices":[],` + chatUsage + "}\n\n"
	chatDone          = "data: [DONE]\n\n"
	chatStream        = chatText + chatFinish + chatReport + chatDone

	responsesPath  = "/openai/v1/responses"
	responsesReply = `{"model":"gpt-4o","output":[{"type":"message","content":[{"type":"output_text","text":"Hello there!"}]}],"usage":{"input_tokens":10,"output_tokens":5}}`
	responsesText  = "event: response.output_text.delta\n" + `data: {"type":"response.output_text.delta","delta":"Hello there!"}` + "\n\n"
	responsesEnd   = "event: response.completed\n" + `data: {"type":"response.completed","response":` + responsesReply + "}\n\n"

	anthropicPath    = "/anthropic/v1/messages"
	anthropicRequest = `{"model":"claude-sonnet-4-5","max_tokens":100,"messages":[{"role":"user","content":"Hi"}]}`
	anthropicReply   = `{"type":"message","model":"claude-sonnet-4-5","content":[{"type":"text","text":"Hello there!"}],"usage":{"input_tokens":10,"output_tokens":5}}`
	anthropicStart   = "event: message_start\n" + `data: {"type":"message_start","message":{"model":"claude-sonnet-4-5","content":[],"usage":{"input_tokens":10,"output_tokens":1}}}` + "\n\n"
	anthropicText    = "event: content_block_delta\n" + `data: {"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"Hello there!"}}` + "\n\n"
	anthropicEnd     = "event: message_delta\n" + `data: {"type":"message_delta","delta":{"stop_reason":"end_turn"},"usage":{"input_tokens":null,"output_tokens":5}}` + "\n\n" +
		"event: message_stop\n" + `data: {"type":"message_stop"}` + "\n\n"

	geminiPath       = "/gemini/v1beta/models/gemini-2.5-flash:generateContent"
	geminiStreamPath = "/gemini/v1beta/models/gemini-2.5-flash:streamGenerateContent"
	geminiRequest    = `{"contents":[{"parts":[{"text":"Hi"}]}],"generationConfig":{"maxOutputTokens":100}}`
	geminiUsage      = `"usageMetadata":{"promptTokenCount":10,"candidatesTokenCount":3,"thoughtsTokenCount":2},"modelVersion":"gemini-2.5-flash"`
	geminiReply      = `{"candidates":[{"content":{"parts":[{"text":"Hello there!"}]},"finishReason":"STOP"}],` + geminiUsage + `}`
	geminiText       = `{"candidates":[{"content":{"parts":[{"text":"Hello there!"}]}}],"usageMetadata":{"promptTokenCount":30}}`
	geminiEnd        = `{"candidates":[{"content":{"parts":[{"text":""}]},"finishReason":"STOP"}],` + geminiUsage + `}`
)

// streamed makes a request ask for a stream.
func streamed(request string) string { return `{"stream":true,` + request[1:] }

// sse makes a stream with one event for each piece of data.
func sse(data ...string) string { return "data: " + strings.Join(data, "\n\ndata: ") + "\n\n" }

func compress(t testing.TB, coding, text string) string {
	t.Helper()
	var out bytes.Buffer
	var w io.WriteCloser
	var err error
	switch coding {
	case "gzip":
		w = gzip.NewWriter(&out)
	case "deflate":
		w = zlib.NewWriter(&out)
	case "Deflate":
		w, err = flate.NewWriter(&out, flate.BestSpeed)
	case "br":
		w = brotli.NewWriter(&out)
	case "zstd":
		w, err = zstd.NewWriter(&out)
	}
	must(t, err)
	_, err = io.WriteString(w, text)
	must(t, err)
	must(t, w.Close())
	return out.String()
}
