package wire

import (
	"bytes"
	"cmp"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
)

// maxCharge is the largest stated charge that is believed.
const maxCharge = 1_000_000 * events.Dollar

// ticksPerDollar is xAI's unit of money.
const ticksPerDollar = 1e10

// charge is the part of any format's usage in which a provider states what it billed.
type charge struct {
	// Cost is a number, or Perplexity's object of parts and their total.
	Cost  jsontext.Value `json:"cost"`
	Ticks float64        `json:"cost_in_usd_ticks"`
	// With the caller's own provider key, Cost is only the router's fee.
	OwnKey  bool `json:"is_byok"`
	Details struct {
		Upstream jsontext.Value `json:"upstream_inference_cost"`
	} `json:"cost_details"`
}

func (c *charge) stated() *events.USD {
	amounts := []jsontext.Value{c.Cost}
	switch {
	case c.Cost.Kind() == '{':
		amounts[0] = decode[struct {
			Total jsontext.Value `json:"total_cost"`
		}](c.Cost).Total
	// Azure passes the member on as zero, and bills at its own prices.
	case c.Cost == nil && c.Ticks > 0:
		amounts[0] = strconv.AppendFloat(nil, c.Ticks/ticksPerDollar, 'f', 10, 64)
	case c.OwnKey:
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
	Citations         count         `json:"citation_tokens"`
	Reasoning         count         `json:"reasoning_tokens"`
	Queries           count         `json:"num_search_queries"`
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
	// Perplexity's research counts these apart, and in no total.
	if o.Citations+o.Reasoning > 0 && o.Queries > 0 && o.Total <= o.Prompt+o.Completion {
		output, out.Reasoning = output+o.Citations+o.Reasoning, o.Reasoning
	}
	if r.counted = r.counted || bytes.Contains(value, []byte(`_tokens"`)); input+output == 0 {
		r.usage.Cost = cmp.Or(r.usage.Cost, o.stated())
		return false
	}
	r.report(events.Model{
		Name: r.usage.Name, ServiceTier: cmp.Or(o.ServiceTier, r.usage.ServiceTier), Cost: o.stated(),
		InputTokens: int64(input), OutputTokens: int64(output), ReasoningTokens: int64(out.Reasoning),
		CacheReadTokens: int64(max(in.Cached, o.CacheHits, o.NumCached, o.Cached)), CacheWriteTokens: int64(in.CacheWrite),
		InputAudioTokens: int64(in.Audio), InputImageTokens: int64(in.Image),
		OutputAudioTokens: int64(out.Audio), OutputImageTokens: int64(out.Image),
		WebSearches: int64(max(o.ServerTools.WebSearches, o.Queries)),
	})
	return true
}

// setText keeps a string of the reply, unless it is empty. Streams repeat such
// strings in every chunk, so the usual case decodes nothing.
func setText(text *string, value []byte) {
	if string(bytes.Trim(value, `"`)) != *text {
		*text = cmp.Or(decode[string](value), *text)
	}
}
