package model

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/events"
)

func TestAJobIsChargedAllThatWasHeldForIt(t *testing.T) {
	for name, c := range map[string]struct{ path, body, reply string }{
		"a deferred chat": {"/xai/v1/chat/completions", `{"model":"grok-4","deferred":true,"max_tokens":9000}`, `{"request_id":"r"}`},
		"a job that has counted only its input": {
			"/gemini/v1beta/interactions", `{"model":"gemini-2.5-pro","background":true,"generation_config":{"max_output_tokens":9000}}`,
			`{"status":"in_progress","usage":{"total_input_tokens":5}}`,
		},
		"a job that searches": {
			responsesPath, `{"model":"gpt-5","background":true,"max_output_tokens":9000,"tools":[{"type":"web_search"}]}`, `{"status":"queued"}`,
		},
		"a job whose searches were lowered": {
			responsesPath, `{"model":"gpt-5","background":true,"max_output_tokens":9000,"max_tool_calls":900,"tools":[{"type":"web_search"}]}`, `{"status":"queued"}`,
		},
		"a job that draws": {"/gemini/v1beta/interactions", `{"model":"gemini-2.5-flash-image","background":true,"generation_config":{"max_output_tokens":9000}}`, `{}`},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, setup{limit: "{cost: 20, calendar: day, lower_output: true}"})
			f.reply(http.StatusOK, c.reply)
			f.post(c.path, c.body).want(t, http.StatusOK, c.reply)
			row := next(t, f.settled)
			held := f.lastHold.Load().Calls[0].Cost
			if !row.Estimated || row.OutputTokens != 9000 || row.Cost < held*99/100 || row.Cost > held {
				t.Errorf("held %v, and charged %+v", held, row)
			}
		})
	}
}

func TestSeveralToolsGetNoMoreUsesThanWereHeld(t *testing.T) {
	const body = `{"model":"claude-sonnet-4-5","max_tokens":100,"tools":[{"type":"web_search_20250305","max_uses":1},` +
		`{"type":"web_fetch_20250910","max_uses":1},{"type":"advisor_20260301","max_uses":40}]}`
	var admitted int
	for _, tokens := range []int64{20_000, 60_000, 100_000, 900_000} {
		f := start(t, setup{limit: fmt.Sprintf("{tokens: %d, calendar: day, lower_output: true}", tokens)})
		if f.post("/anthropic/v1/messages", body).status != http.StatusOK {
			continue
		}
		admitted++
		var sent struct {
			Tools []struct {
				Uses int64 `json:"max_uses"`
			} `json:"tools"`
		}
		must(t, json.Unmarshal([]byte(next(t, f.forwarded).body), &sent))
		next(t, f.settled)
		uses := sent.Tools[0].Uses + sent.Tools[1].Uses + sent.Tools[2].Uses
		if held := f.lastHold.Load().Calls[0].InputTokens; held < 12_000*uses*(uses+1)/2 {
			t.Errorf("with %d tokens left, %d are held for %d uses", tokens, held, uses)
		}
	}
	equal(t, admitted, 2)
}

func TestATierInAHeaderIsHeldAndCharged(t *testing.T) {
	f := start(t, setup{})
	costs := func(tier string) (held, charged events.USD) {
		f.post("/bedrock/model/amazon.nova-pro-v1:0/invoke", `{}`, "X-Amzn-Bedrock-Service-Tier", tier)
		next(t, f.decided)
		charged = next(t, f.settled).Cost
		return f.lastHold.Load().Calls[0].Cost, charged
	}
	held, charged := costs("default")
	heldFirst, chargedFirst := costs("priority")
	equal(t, [2]events.USD{heldFirst, chargedFirst}, [2]events.USD{held * 7 / 4, charged * 7 / 4})
	f.post("/vertex/v1/publishers/google/models/gemini-2.5-pro:generateContent", `{}`, "X-Vertex-AI-LLM-Shared-Request-Type", "priority")
	equal(t, next(t, f.decided).Model.ServiceTier, "priority")
	f.post("/bedrock/model/amazon.nova-pro-v1:0/converse", `{"serviceTier":{"type":"priority"}}`, "X-Amzn-Bedrock-Service-Tier", "flex")
	equal(t, next(t, f.decided).Model.ServiceTier, "priority")
}

func TestAConversationThatGrewOutsideACallIsNoLongerKnown(t *testing.T) {
	f := start(t, setup{})
	held := func() int64 {
		f.reply(http.StatusOK, `{"id":"r","usage":{"input_tokens":11,"output_tokens":7}}`)
		f.post(responsesPath, `{"model":"gpt-5","conversation":"conv_1"}`)
		next(t, f.settled)
		return f.lastHold.Load().Calls[0].InputTokens
	}
	unknown := held()
	equal(t, held() < 100, true)
	equal(t, f.post("/openai/v1/conversations/conv_1/items", `{"items":[]}`).status, http.StatusOK)
	equal(t, held(), unknown)
}

func TestALongConversationNameIsNotKept(t *testing.T) {
	f := start(t, setup{})
	f.reply(http.StatusOK, `{"usage":{"input_tokens":11,"output_tokens":7}}`)
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	const calls, size = 24, 1 << 20
	before := live()
	for i := range calls {
		f.post("/ollama/v1/responses", fmt.Sprintf(`{"model":"m","conversation":"%d%s"}`, i, strings.Repeat("c", size)))
		next(t, f.forwarded)
		next(t, f.settled)
	}
	if kept := live() - before; kept > calls*size/2 {
		t.Errorf("%d bytes are kept", kept)
	}
}

func TestAKeyInTheQueryIsReadAndKeptFromTheRules(t *testing.T) {
	f := start(t, setup{})
	f.do(f.request(t.Context(), http.MethodGet, "/azure/openai/models?api-key=secret&k%65y=secret&API_KEY=secret&api-version=1", ""))
	equal(t, next(t, f.decided).HTTP.Query, "api-version=1")
	f.post("/azure/openai/v1/responses?api-key=secret", `{}`)
	f.post("/azure/openai/v1/responses", `{}`, "Api-Key", "secret")
	equal(t, next(t, f.decided).Credential, next(t, f.decided).Credential)
}

func TestOnlyARegionOfBedrockCountsAsBedrock(t *testing.T) {
	f := start(t, setup{})
	for host, want := range map[string]string{
		"bedrock-runtime.us-gov-west-1.amazonaws.com": "bedrock", "vpce-1.bedrock-runtime.eu-west-1.vpce.amazonaws.com": "bedrock",
		"bedrock-runtime.cn-north-1.amazonaws.com.cn": "bedrock", "bedrock-runtime.eusc-de-east-1.api.aws": "bedrock",
		// These are buckets, whose owner must not be sent Weir's signature and session token.
		"bedrock-runtime.s3.amazonaws.com": "", "bedrock-runtime-fips.s3-us-west-2.amazonaws.com": "", "a.bedrock-runtime.s3-website-us-east-1.amazonaws.com": "",
	} {
		if got, _ := f.proxy.Provider(host); got != want {
			t.Errorf("%s is of %q", host, got)
		}
	}
}
