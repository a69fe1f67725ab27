package wire

import (
	"slices"
	"strings"
	"testing"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/model/internal/recall"
)

func TestToolUsesAreLowered(t *testing.T) {
	for _, c := range []struct {
		provider   string
		format     Format
		body, want string
		uses       int64
		open       bool
	}{
		{"anthropic", Anthropic, `{"tools":[{"name":"f"}, {"type":"web_search_20250305","max_uses":8}]}`,
			`{"tools":[{"name":"f"}, {"type":"web_search_20250305","max_uses":4}]}`, 8, false},
		{"anthropic", Anthropic, `{"tools":[{"type":"web_search_20250305","max_uses":null},{"type":"web_fetch_20250910"}]}`,
			`{"tools":[{"type":"web_search_20250305","max_uses":2},{"max_uses":2,"type":"web_fetch_20250910"}]}`, 20, true},
		{"openai", Responses, `{"tools":[{"type":"web_search"},{"type":"mcp"}]}`, `{"max_tool_calls":4,"tools":[{"type":"web_search"},{"type":"mcp"}]}`, 10, true},
		{"xai", Responses, `{"tools":[{"type":"web_search"}]}`, `{"tools":[{"type":"web_search"}]}`, 0, false},
		{"openai", Responses, `{"tools":[{"type":"function"},{"type":"local_shell"}]}`, `{"tools":[{"type":"function"},{"type":"local_shell"}]}`, 0, false},
	} {
		r := parse(t, c.provider, c.format, c.body)
		r.LowerToolUses(4)
		if got := string(r.Body(0)); got != c.want || r.Worst.ToolUses != c.uses || r.Worst.OpenToolUses != c.open {
			t.Errorf("%s: got %s with %d uses, open %t", c.body, got, r.Worst.ToolUses, r.Worst.OpenToolUses)
		}
	}
}

func TestOtherModelsThatMayAnswerAreNamed(t *testing.T) {
	routed := parse(t, "openrouter", Chat, `{"model":"a:free","models":["b","c"]}`).Worst.Fallbacks
	advised := parse(t, "anthropic", Anthropic, `{"model":"a","tools":[{"type":"advisor_20260301","model":"d"}]}`).Worst.Fallbacks
	if got := slices.Concat(routed, advised); !slices.Equal(got, []string{"b", "c", "d"}) {
		t.Errorf("got %v", got)
	}
}

func TestCountedTurnsAreNotEstimatedAgain(t *testing.T) {
	memory := recall.New()
	vm := memory.Of(adapters.Identity{VM: "a"})
	turn := func(word, mark string) string {
		return `{"role":"user","content":[{"type":"text","text":"` + strings.Repeat(word+" 12 ", 1000) + `"` + mark + `}]}`
	}
	held := func(guest recall.Guest, model string, turns ...string) (*Request, int64) {
		r := parse(t, "anthropic", Anthropic, `{"model":"`+model+`","messages":[`+strings.Join(turns, ",")+`]}`)
		estimated := r.Worst.InputTokens
		r.Recall(guest)
		return r, estimated - r.Worst.InputTokens
	}
	const counted = 2000
	first, _ := held(vm, "m", turn("one", `,"cache_control":{"type":"ephemeral"}`))
	excess := first.Worst.InputTokens - counted
	first.NewMeter().Remember(vm, counted, 10, false)

	near := func(what string, saved, want int64) {
		t.Helper()
		if saved > want || saved < want-50 {
			t.Errorf("%s: the hold fell by %d tokens, want just under %d", what, saved, want)
		}
	}
	_, saved := held(vm, "m", turn("one", ""), turn("two", ""))
	near("the next turn", saved, excess)
	_, saved = held(vm, "m", turn("one", ""), turn("one", ""), turn("one", ""))
	near("a turn that is repeated", saved, excess)
	_, saved = held(vm, "m", turn("two", ""))
	near("other text", saved, 0)
	_, saved = held(vm, "m", turn("one", `,"cache_control":{"x":"`+strings.Repeat("1", 500)+`"}`))
	near("text inside a cache mark", saved, 0)
	_, saved = held(vm, "other", turn("one", ""))
	near("another model", saved, 0)
	_, saved = held(memory.Of(adapters.Identity{VM: "b"}), "m", turn("one", ""))
	near("another VM", saved, 0)

	for _, estimated := range []bool{false, true} {
		passedOver, _ := held(vm, "m", turn("three", ""))
		passedOver.NewMeter().Remember(vm, map[bool]int64{false: 10, true: counted}[estimated], 10, estimated)
		_, saved = held(vm, "m", turn("three", ""))
		near("a count that cannot be believed", saved, 0)
	}
}

func TestStoredContextIsHeld(t *testing.T) {
	vm := recall.New().Of(adapters.Identity{})
	meter := parse(t, "openai", Responses, `{"input":"hi"}`).NewMeter()
	meter.Pass([]byte(`{"id":"resp_1","usage":{"input_tokens":40000,"output_tokens":500}}`), true)
	meter.Remember(vm, 40_000, 500, false)
	for id, want := range map[string]int64{"resp_1": 40_500, "resp_2": unknownContext} {
		r := parse(t, "openai", Responses, `{"previous_response_id":"`+id+`"}`)
		if r.Recall(vm); r.Worst.InputTokens < want || r.Worst.InputTokens > want+100 {
			t.Errorf("%s: held %d, want about %d", id, r.Worst.InputTokens, want)
		}
	}
}

func TestNoCapIsOfUseBelowEveryReplyOfAConversation(t *testing.T) {
	vm, turns := recall.New().Of(adapters.Identity{}), `"`+strings.Repeat("1 ", 2000)+`"`
	for i, c := range []struct{ least, output int64 }{{16, 900}, {16, 700}, {16, 800}, {700, 50}, {50, 0}} {
		turns += `,"more"`
		r := parse(t, "openai", Responses, `{"input":[`+turns+`]}`)
		if r.Recall(vm); r.Worst.LeastOutputTokens != c.least {
			t.Errorf("call %d: the least cap is %d, want %d", i, r.Worst.LeastOutputTokens, c.least)
		}
		r.NewMeter().Remember(vm, 2000, c.output, false)
	}
}

func TestEveryWayToTurnOnASearchIsHeld(t *testing.T) {
	const google = "vertex/v1/publishers/google/models/m:generateContent"
	for _, c := range []struct {
		path, body string
		searches   bool
	}{
		{"openrouter/api/v1/chat/completions", `{"plugins":[{"id":"file-parser"},{"id":"web"}]}`, true},
		{"openrouter/api/v1/chat/completions", `{"plugins":[{"id":"response-healing"}]}`, false},
		{"xai/v1/chat/completions", `{"search_parameters":{}}`, true},
		{"xai/v1/chat/completions", `{"search_parameters":{"mode":"off"}}`, false},
		{"groq/openai/v1/chat/completions", `{"tools":[{"type":"browser_search"}]}`, true},
		{google, `{"tools":[{"enterprise_web_search":{}}]}`, true},
		{google, `{"tools":[{"retrieval":{"vertexAiSearch":{}}}]}`, true},
		{"bedrock/model/m/converse", `{"toolConfig":{"tools":[{"systemTool":{"name":"nova_grounding"}}]}}`, true},
		{"bedrock/model/m/converse", `{"toolConfig":{"tools":[{"toolSpec":{"name":"f"}}]}}`, false},
	} {
		if held := parseAt(t, c.path, c.body).Worst.InputTokens; held > fetchResult != c.searches {
			t.Errorf("%s is held for %d tokens", c.body, held)
		}
	}
}

func TestStoredInputIsHeldHoweverItIsNamed(t *testing.T) {
	vm := recall.New().Of(adapters.Identity{})
	vm.Store("resp_1", 10)
	for body, stored := range map[string]bool{
		`{"input":[{"type":"item_reference","id":"msg_1"}]}`: true, `{"input":[{"id":"msg_1"}]}`: true, `{"prompt":{"id":"pmpt_1"}}`: true,
		`{"previous_response_id":"resp_1","input":[{"id":"msg_1","type":"item_reference"}]}`: true,
		`{"previous_response_id":"resp_1"}`:                                                  false, `{"input":[{"id":"msg_1","role":"user","content":"item_reference"}]}`: false,
	} {
		r := parse(t, "openai", Responses, body)
		if r.Recall(vm); r.Worst.InputTokens >= unknownContext != stored {
			t.Errorf("%s is held for %d tokens", body, r.Worst.InputTokens)
		}
	}
}

func TestAnotherFamilysMemberHidesNoCap(t *testing.T) {
	for _, decoy := range []string{`"max_gen_len":1`, `"texts":[]`, `"maxTokens":1`, `"anthropic_version":"x","max_tokens":1`, `"textGenerationConfig":{}`} {
		r := parseAt(t, "bedrock/model/arn:aws:bedrock:r:1:imported-model/x/invoke", `{`+decoy+`,"max_completion_tokens":9000}`)
		if sent := string(r.Body(10)); r.Worst.MaxOutputTokens != 9000 || strings.Contains(sent, "9000") {
			t.Errorf("%d tokens are held, and a cap of 10 makes %s", r.Worst.MaxOutputTokens, sent)
		}
	}
}
