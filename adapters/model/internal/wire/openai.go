package wire

import (
	"bytes"
	"cmp"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/adapters/model/internal/jsonscan"
	"github.com/weir/weir/events"
)

// maxCharge is the largest stated charge that is believed.
const maxCharge = 1_000_000 * events.Dollar

// charge is the part of any format's usage in which a router states what it billed.
type charge struct {
	Cost jsontext.Value `json:"cost"`
	// With the caller's own provider key, Cost is only the router's fee.
	OwnKey  bool `json:"is_byok"`
	Details struct {
		Upstream jsontext.Value `json:"upstream_inference_cost"`
	} `json:"cost_details"`
}

func (c *charge) stated() *events.USD {
	amounts := []jsontext.Value{c.Cost}
	if c.OwnKey {
		amounts = append(amounts, c.Details.Upstream)
	}
	var total events.USD
	for _, amount := range amounts {
		if amount.Kind() != '0' {
			return nil
		}
		usd, err := events.ParseUSD(string(amount))
		if err != nil || usd < 0 || usd > maxCharge {
			return nil
		}
		total += usd
	}
	return &total
}

type openAIDetails struct {
	Cached     count `json:"cached_tokens"`
	CacheWrite count `json:"cache_write_tokens"`
	Audio      count `json:"audio_tokens"`
	Image      count `json:"image_tokens"`
	Reasoning  count `json:"reasoning_tokens"`
}

// openAIUsage is the usage of chat, responses and embeddings, with what
// compatible providers add to it.
type openAIUsage struct {
	charge
	Prompt            count         `json:"prompt_tokens"`
	Completion        count         `json:"completion_tokens"`
	Input             count         `json:"input_tokens"`
	Output            count         `json:"output_tokens"`
	Total             count         `json:"total_tokens"`
	PromptDetails     openAIDetails `json:"prompt_tokens_details"`
	CompletionDetails openAIDetails `json:"completion_tokens_details"`
	InputDetails      openAIDetails `json:"input_tokens_details"`
	OutputDetails     openAIDetails `json:"output_tokens_details"`
	CacheHits         count         `json:"prompt_cache_hit_tokens"`
	NumCached         count         `json:"num_cached_tokens"`
	Cached            count         `json:"cached_tokens"`
	ServiceTier       string        `json:"service_tier"`
	ServerTools       struct {
		WebSearches count `json:"web_search_requests"`
	} `json:"server_tool_use_details"`
}

// reportOpenAI replaces the reading's counts, unless the value has none.
func reportOpenAI(r *reading, value []byte) (reported bool) {
	o := decode[openAIUsage](value)
	input, output := max(o.Prompt, o.Input), max(o.Completion, o.Output)
	in, out := cmp.Or(o.PromptDetails, o.InputDetails), cmp.Or(o.CompletionDetails, o.OutputDetails)
	// Some providers count audio input, or thoughts, only in the total.
	switch rest := o.Total - input - output; {
	case rest <= 0:
	case input+output == 0, in.Audio == rest, in.Audio > input:
		input += rest
	default:
		output += rest
	}
	if input+output == 0 {
		return false
	}
	r.textReported, r.usage = r.text, events.Model{
		Name: r.usage.Name, ServiceTier: cmp.Or(o.ServiceTier, r.usage.ServiceTier), Cost: o.stated(),
		InputTokens: int64(input), OutputTokens: int64(output), ReasoningTokens: int64(out.Reasoning),
		CacheReadTokens: int64(max(in.Cached, o.CacheHits, o.NumCached, o.Cached)), CacheWriteTokens: int64(in.CacheWrite),
		InputAudioTokens: int64(in.Audio), InputImageTokens: int64(in.Image),
		OutputAudioTokens: int64(out.Audio), OutputImageTokens: int64(out.Image),
		WebSearches: int64(o.ServerTools.WebSearches),
	}
	return true
}

// setText keeps a string of the reply, unless it is empty. Streams repeat such
// strings in every chunk, so the usual case decodes nothing.
func setText(text *string, value []byte) {
	if string(bytes.Trim(value, `"`)) != *text {
		*text = cmp.Or(decode[string](value), *text)
	}
}

var chatPaths = func() *jsonscan.Paths {
	var text []string
	for _, name := range []string{
		"content", "reasoning", "reasoning_content", "refusal", "audio.transcript",
		"tool_calls.function.name", "tool_calls.function.arguments", "tool_calls.custom.input", "function_call.arguments",
	} {
		text = append(text, "choices.delta."+name, "choices.message."+name)
	}
	return jsonscan.Compile([]string{"model", "service_tier", "usage", "x_groq.usage", "choices.index", "choices.finish_reason"}, text)
}()

// chatReader follows chat completions and embeddings.
type chatReader struct {
	progress
	hasChoices bool
	textBefore int64
}

func (c *chatReader) value(r *reading, path string, value []byte) {
	switch path {
	case "model":
		setText(&r.usage.Name, value)
	case "service_tier":
		setText(&r.usage.ServiceTier, value)
	case "usage", "x_groq.usage":
		c.reported = reportOpenAI(r, value) || c.reported
	case "choices.index":
		c.hasChoices = true
	case "choices.finish_reason":
		if string(value) != `""` {
			c.unfinished--
		}
	}
}

func (c *chatReader) end(r *reading) {
	if c.reported {
		r.textReported, r.final = r.text, c.unfinished <= 0 || !c.hasChoices && r.text == c.textBefore && r.usage.OutputTokens > 0
	}
	c.reported, c.hasChoices, c.textBefore = false, false, r.text
}
