package model

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/weir/weir/events"
)

func TestEachAgentGetsARefusalThatItActsOn(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 1, calendar: day}"})
	for agent, status := range map[string]int{
		"OpenAI/JS 7.60.0": http.StatusTooManyRequests, "claude-cli/2.1.353": http.StatusTooManyRequests,
		"codex_exec/0.177.3": http.StatusBadRequest, "GeminiCLI-tui/0.72.0": http.StatusBadRequest,
	} {
		f.post(chatPath, chatRequest, "User-Agent", agent).wantRefusal(t, status, false, "budget")
	}
	f = start(t, setup{limit: "{count: 1, window: 10s}"})
	f.post(chatPath, chatRequest).want(t, http.StatusOK, chatReply)
	f.post(chatPath, chatRequest, "Originator", "codex_vscode").wantRefusal(t, http.StatusServiceUnavailable, true, "budget")
}

func TestCodexCannotHaveTheUsageLeftOut(t *testing.T) {
	f := start(t, setup{})
	f.post(responsesPath, `{"model":"gpt-5"}`, "X-Codex-Exclude", "tools,usage,usage.attribution,usage.output_tokens",
		"X-Codex-Exclude-Stream-Fields", "completed.usage", "X_Codex_Exclude", "usage")
	sent := next(t, f.forwarded).Header
	equal(t, sent.Get("X-Codex-Exclude"), "tools,usage.attribution")
	equal(t, sent.Get("X-Codex-Exclude-Stream-Fields")+sent.Get("X_Codex_Exclude"), "")
}

func TestASubscriptionTokenOnlyMarksACall(t *testing.T) {
	f := start(t, setup{})
	f.reply(http.StatusOK, `{"usage":{"input_tokens":3,"output_tokens":4}}`)
	call := func(header ...string) (marked bool, cost events.USD) {
		f.post("/anthropic/v1/messages", `{"model":"claude-sonnet-4-5","max_tokens":9}`, header...)
		return next(t, f.usages).Subscription, f.wantRow(3, 4, false).Cost
	}
	marked, cost := call("Authorization", "Bearer sk-ant-oat01-x")
	decoy, listPrice := call("Authorization", "Bearer sk-ant-oat01-x", "X-Api-Key", "sk-ant-api03-x")
	equal(t, marked && !decoy, true)
	equal(t, cost, listPrice)
}

func TestRulesSeeTheRoutesThatAreNotMetered(t *testing.T) {
	f := start(t, setup{unmetered: []string{"openai/v1/images"}, rules: `- {id: small, event: http.request, match: http.bytes > 4, action: block}`})
	f.do(f.request(t.Context(), http.MethodGet, "/gemini/v1beta/models?key=secret&pageSize=1", "")).want(t, http.StatusOK, chatReply)
	seen := next(t, f.decided).HTTP
	equal(t, seen.Host+seen.Path+"?"+seen.Query, "generativelanguage.googleapis.com/v1beta/models?pageSize=1")
	next(t, f.forwarded)

	chunked := f.request(t.Context(), http.MethodPost, "/openai/v1/images/generations", "")
	chunked.Body = io.NopCloser(strings.NewReader("12345"))
	f.do(chunked).wantRefusal(t, http.StatusForbidden, false, "small")
	next(t, f.decided)
	equal(t, len(f.forwarded), 0)

	// The HTTP proxy has made the event for what it hands over.
	reply, err := f.client.Get(f.front(func(*http.Request) {}) + "/v1/models")
	must(t, err)
	must(t, reply.Body.Close())
	equal(t, reply.StatusCode, http.StatusOK)
	equal(t, len(f.decided), 0)
}

func TestAnAllowanceNeverOpensAMeteredPath(t *testing.T) {
	f := start(t, setup{unmetered: []string{"*"}})
	f.do(f.request(t.Context(), http.MethodPut, chatPath, chatRequest)).wantRefusal(t, http.StatusMethodNotAllowed, false, "POST")
	f.do(f.request(t.Context(), http.MethodGet, chatPath, "", "Connection", "Upgrade", "Upgrade", "websocket")).wantRefusal(t, http.StatusBadRequest, false, "websocket")
	f.post("/openai/v1/Chat/Completions/", chatRequest).wantRefusal(t, http.StatusForbidden, false, "spell")
	equal(t, len(f.forwarded), 0)
}

func TestACallThatTakesNoCapIsChargedForAllThatItShowed(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 500, calendar: day}"})
	f.reply(http.StatusOK, `data: {"type":"response.output_text.delta","delta":"`+strings.Repeat("four", 2000)+`"}`+"\n\n")
	const body = `{"model":"gpt-5","stream":true}`
	f.post("/chatgpt/backend-api/codex/responses", body)
	equal(t, next(t, f.forwarded).body, body)
	equal(t, next(t, f.settled).OutputTokens, 2000)
}

func TestALoginsOtherWebsocketsPassUnlessTheyCanSpend(t *testing.T) {
	f := start(t, setup{})
	upgrade := func(path string) answer {
		return f.do(f.request(t.Context(), http.MethodGet, "/chatgpt/backend-api"+path, "", "Connection", "Upgrade", "Upgrade", "websocket"))
	}
	upgrade("/wham/remote/control/server").want(t, http.StatusOK, chatReply)
	upgrade("/codex/realtime").wantRefusal(t, http.StatusForbidden, false, "websocket")
}
