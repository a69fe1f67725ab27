package wire

import "github.com/weir/weir/events"

// cohere is Cohere's chat, in both versions, and its older generate.
var cohere = format{
	routes:  []route{at(anyPrefix, `/v[12]/(?:chat|generate)`)},
	dialect: Chat,
	roles:   map[string]role{".messages.content.image_url": asImage},
	caps:    capsNamed("max_tokens"),
	read:    func(r *Request) { r.readChoices(r.top, "num_generations") },
	paths: replyPaths(
		[]string{"type", "event_type", "finish_reason", "delta.finish_reason", "delta.error", "usage.billed_units", "delta.usage.billed_units", "meta.billed_units", "response.meta.billed_units"},
		append(under([]string{"message.", "delta.message."}, "content.text", "content.thinking", "tool_plan", "tool_calls.function.arguments"), "text", "generations.text")),
	reader: func(*Request) reader { return new(cohereReader) },
	lines:  true,
}

// cohereEmbed is Cohere's embed, in both versions.
var cohereEmbed = format{
	routes:  []route{at(anyPrefix, `/v[12]/embed`)},
	dialect: Chat, inputOnly: true, paths: cohere.paths, reader: cohere.reader,
	roles: map[string]role{".images": asImage, ".inputs.content.image_url": asImage},
}

// cohereReader goes by the units billed, which leave out Cohere's own preamble.
type cohereReader struct{ last bool }

func (c *cohereReader) value(r *reading, path string, value []byte) {
	switch path {
	case "type", "event_type":
		c.last = string(value) == `"message-end"` || string(value) == `"stream-end"`
	case "finish_reason", "delta.finish_reason":
		r.failed = r.failed || string(value) == `"ERROR"`
	case "delta.error":
		r.failed = r.failed || string(value) != `""`
	default:
		units := decode[struct {
			Input  *count `json:"input_tokens"`
			Output count  `json:"output_tokens"`
			Images count  `json:"image_tokens"`
		}](value)
		if units.Input != nil || units.Images > 0 {
			r.bill(events.Model{InputTokens: units.Input.or0() + int64(units.Images), InputImageTokens: int64(units.Images), OutputTokens: int64(units.Output)})
		}
	}
}

func (c *cohereReader) end(r *reading) { r.ended = r.ended || c.last }
