package wire

import (
	"strings"
	"testing"
)

func TestRoutesThatBillNothing(t *testing.T) {
	for want, requests := range map[bool][]string{
		true: {
			"anthropic GET /api/web/domain_info", "anthropic GET /api/claude_code/policy_limits", "anthropic POST /api/event_logging/v2/batch",
			"anthropic POST /v1/oauth/token", "anthropic POST /v1/files", "anthropic POST /messages/count_tokens",
			"openai POST /v1/uploads/upload_1/parts", "openai POST /v1/conversations/conv_1/items", "openai POST /v1/vector_stores/vs_1/files",
			"openai DELETE /v1/vector_stores/vs_1", "openai GET /v1/chat/completions", "openai POST /v1/threads/thread_1/messages", "azure POST /openai/files",
			"gemini POST /upload/v1beta/files", "gemini PUT /upload/v1beta/files", "gemini GET /v1beta/files/f:download",
			"bedrock POST /model/arn:aws:bedrock:r:1:inference-profile/m:0/count-tokens", "ollama GET /api/tags", "ollama POST /api/show", "cohere POST /v1/tokenize",
			"chatgpt GET /backend-api/codex/models", "chatgpt POST /backend-api/wham/apps", "chatgpt POST /backend-api/codex/analytics-events/events",
			"cloudcode POST /v1internal:loadCodeAssist", "cloudcode POST /v1internal:countTokens", "cloudcode POST /v1internal:retrieveUserQuota",
		},
		false: {
			"mistral POST /v1/conversations", "mistral POST /v1/moderations", "openai POST /v1/threads/runs", "openai POST /v1/threads/thread_1/runs",
			"openai POST /v1/vector_stores/vs_1/search", "openai POST /v1/files/chat/completions/", "anthropic POST /api/oauth/v1/messages",
			"gemini POST /v1beta/cachedContents", "gemini GET /v1beta/models/imagen:predict", "bedrock POST /model/stability.sd3/invoke", "added GET /prompt/cat",
			"ollama DELETE /api/delete", "ollama POST /api/pull",
			"chatgpt POST /backend-api/codex/images/generations", "chatgpt POST /backend-api/f/conversation", "chatgpt GET /backend-api/codex/Responses",
			"cloudcode POST /v1internal:completeCode",
		},
	} {
		for _, request := range requests {
			if words := strings.Fields(request); Classify(words[0], words[1], words[2]).Free != want {
				t.Errorf("%s is free: %t", request, !want)
			}
		}
	}
}

func TestOtherSpellingsOfAMeteredPath(t *testing.T) {
	for want, paths := range map[bool][]string{
		true: {
			"/v1/Chat/Completions", "/v1/chat/completions/", "/v1//responses.json", "/openai/deployments/a:b/embeddings", "/V1/MESSAGES", "/v1/responses/compact/",
			"/v1beta/models/a+b:GenerateContent", "/v1internal:streamgeneratecontent", "/model/m/Converse-Stream", "/model/a+b/invoke", "/model/arn:a/b/c/d/converse", "/api/chat/",
			"/v1/publishers/anthropic/models/a+b:rawPredict",
		},
		false: {"/v1/messages/batches", "/v1/threads/t/messages", "/v1/publishers/google/models/imagen-4:predict", "/model/amazon.nova-canvas-v1:0/invoke", "/v1/realtime"},
	} {
		for _, path := range paths {
			if Metered(path) != want {
				t.Errorf("%s is metered: %t", path, !want)
			}
		}
	}
}

func parseAt(t testing.TB, path, body string) *Request {
	t.Helper()
	provider, path, _ := strings.Cut(path, "/")
	r, err := ParseRequest(provider, Classify(provider, "POST", "/"+path), []byte(body))
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return r
}

func TestEachFormatsCapIsReadAndLowered(t *testing.T) {
	const profile = "bedrock/model/arn:aws:bedrock:r:1:application-inference-profile/x/invoke"
	for _, c := range []struct {
		path, body string
		// held is the output that the request asks for, and want the body when capped at 10.
		held int64
		want string
	}{
		{"bedrock/model/m/converse", `{}`, 0, `{"inferenceConfig":{"maxTokens":10}}`},
		{"bedrock/model/m/converse", `{"inferenceConfig":{"maxTokens":5000},"additionalModelRequestFields":{"max_tokens":99,"thinking":{"budget_tokens":2000}}}`, 5000,
			`{"inferenceConfig":{"maxTokens":10},"additionalModelRequestFields":{"max_tokens":10,"thinking":{"type":"disabled"}}}`},
		{"bedrock/model/us.anthropic.claude/invoke", `{"max_tokens":99}`, 99, `{"max_tokens":10}`},
		{"bedrock/model/anthropic.claude-v2/invoke", `{"max_tokens_to_sample":99}`, 99, `{"max_tokens_to_sample":10}`},
		{"bedrock/model/amazon.nova-pro/invoke", `{"inferenceConfig":{"max_new_tokens":99}}`, 99, `{"inferenceConfig":{"max_new_tokens":10}}`},
		{"bedrock/model/amazon.titan-text/invoke", `{}`, 512, `{"textGenerationConfig":{"maxTokenCount":10}}`},
		{"bedrock/model/meta.llama3/invoke", `{"max_tokens_to_sample":1}`, 512, `{"max_gen_len":10,"max_tokens_to_sample":1}`},
		{"bedrock/model/cohere.command/invoke", `{"max_tokens":99,"num_generations":2}`, 198, `{"max_tokens":10,"num_generations":2}`},
		{"bedrock/model/amazon.titan-embed-text/invoke", `{"inputText":"a"}`, 1, `{"inputText":"a"}`},
		{profile, `{"max_gen_len":99}`, 99, `{"max_gen_len":10}`},
		{profile, `{"inputText":"a"}`, 512, `{"inputText":"a"}`},
		{"openai/v1/completions", `{"prompt":["a",[1,2]],"n":3}`, 96, `{"max_tokens":10,"prompt":["a",[1,2]],"n":3}`},
		{"openai/v1/responses/compact", `{}`, 0, `{}`},
		{"chatgpt/backend-api/codex/responses", `{}`, 0, `{}`},
		{"cloudcode/v1internal:generateContent", `{"request":{"generationConfig":{"maxOutputTokens":99}}}`, 99, `{"request":{"generationConfig":{"maxOutputTokens":10}}}`},
		{"gemini/v1beta/interactions", `{}`, 0, `{"generation_config":{"max_output_tokens":10}}`},
		{"cohere/v2/chat", `{}`, 0, `{"max_tokens":10}`},
		{"ollama/api/chat", `{"options":{"num_predict":-1}}`, 0, `{"options":{"num_predict":10}}`},
	} {
		r := parseAt(t, c.path, c.body)
		if got := string(r.Body(10)); got != c.want || r.Worst.MaxOutputTokens != c.held {
			t.Errorf("%s asks for %d, want %d\ngot  %s\nwant %s", c.path, r.Worst.MaxOutputTokens, c.held, got, c.want)
		}
		if got := string(r.Body(0)); got != c.body {
			t.Errorf("%s with no cap to meet became %s", c.body, got)
		}
	}
}

func TestTheRepliesIDIsKept(t *testing.T) {
	m := parseAt(t, "openai/v1/responses", `{}`).NewMeter()
	m.Pass([]byte(`data: {"response":{"id":"resp_1","output":[{"id":"msg_1"}]}}`+"\n\n"), true)
	if m.ID() != "resp_1" {
		t.Errorf("the id is %q", m.ID())
	}
}
