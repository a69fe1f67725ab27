package wire

import (
	"cmp"
	"strings"

	"github.com/weir/weir/events"
)

// interactions is Gemini's Interactions API.
var interactions = format{
	routes:  []route{at(anyPrefix, `/v\d\w*(?:/projects/`+id+`/locations/`+id+`)?/interactions`)},
	dialect: Gemini,
	roles: within([]string{".input", ".input.content"}, map[string]role{
		"": asPart, ".result": asPart, ".signature": asSealed,
	}, map[string]role{}),
	caps: caps{within: []string{"generation_config", "generationConfig"}, names: [][]string{{"max_output_tokens", "maxOutputTokens"}}},
	read: func(r *Request) {
		r.Background, r.modalities = r.top.flag("background"), r.top.get("response_modalities", "responseModalities")
		r.readTier(r.top.text("service_tier", "serviceTier"))
		// An agent takes no generation_config.
		if agent := r.top.text("agent"); agent != "" {
			r.Worst.Name, r.caps = agent, caps{}
		}
	},
	paths: replyPaths(append(under([]string{"", "interaction."}, "id", "model", "service_tier", "usage"), "event_type"),
		under([]string{"delta.", "outputs.", "steps."}, "text", "arguments", "content.text", "summary.text", "mime_type", "content.mime_type")),
	reader: func(r *Request) reader { return &interactionsReader{model: r.Worst.Name} },
}

type interactionModalities []struct {
	Modality string `json:"modality"`
	Tokens   count  `json:"tokens"`
}

func (list interactionModalities) of(modality string) (tokens int64) {
	for _, entry := range list {
		if strings.EqualFold(entry.Modality, modality) {
			tokens += int64(entry.Tokens)
		}
	}
	return tokens
}

type interactionUsage struct {
	Input     *count                `json:"total_input_tokens"`
	ToolUse   count                 `json:"total_tool_use_tokens"`
	Cached    count                 `json:"total_cached_tokens"`
	Output    count                 `json:"total_output_tokens"`
	Thoughts  count                 `json:"total_thought_tokens"`
	Reasoning count                 `json:"total_reasoning_tokens"`
	Inputs    interactionModalities `json:"input_tokens_by_modality"`
	Caches    interactionModalities `json:"cached_tokens_by_modality"`
	Outputs   interactionModalities `json:"output_tokens_by_modality"`
	Grounding []struct {
		Type  string `json:"type"`
		Count count  `json:"count"`
	} `json:"grounding_tool_count"`
}

// interactionsReader follows the Interactions API.
type interactionsReader struct {
	// model is the name in the request.
	model string
	last  bool
}

func (i *interactionsReader) value(r *reading, path string, value []byte) {
	switch strings.TrimPrefix(path, "interaction.") {
	case "event_type":
		i.last = strings.HasPrefix(string(value), `"interaction.complete`)
	case "id":
		setText(&r.id, value)
	case "model":
		setText(&r.usage.Name, value)
	case "service_tier":
		setText(&r.usage.ServiceTier, value)
	case "usage":
		if m := decode[interactionUsage](value); m.Input != nil {
			i.report(r, m)
		}
	}
}

func (i *interactionsReader) report(r *reading, m interactionUsage) {
	thoughts := int64(max(m.Thoughts, m.Reasoning))
	u := events.Model{
		Name: r.usage.Name, ServiceTier: r.usage.ServiceTier,
		InputTokens: m.Input.or0() + int64(m.ToolUse), CacheReadTokens: int64(m.Cached), OutputTokens: int64(m.Output) + thoughts, ReasoningTokens: thoughts,
		InputAudioTokens: m.Inputs.of("audio"), CacheAudioTokens: m.Caches.of("audio"), InputImageTokens: m.Inputs.of("image"), CacheImageTokens: m.Caches.of("image"),
		InputVideoTokens: max(m.Inputs.of("video")-m.Caches.of("video"), 0), OutputAudioTokens: m.Outputs.of("audio"), OutputImageTokens: m.Outputs.of("image"),
	}
	for _, tool := range m.Grounding {
		if tool.Type == "google_search" {
			u.WebSearches = searchesBilled(cmp.Or(u.Name, i.model), int64(tool.Count))
		}
	}
	r.report(u)
}

func (i *interactionsReader) end(r *reading) { r.final, r.ended = r.final || i.last, r.ended || i.last }
