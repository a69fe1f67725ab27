package wire

import (
	"cmp"
	"strings"

	"github.com/weir/weir/events"
)

// maxParts is the most steps that one usage event lists. Later ones join the last.
const maxParts = 64

// leastThinking is the smallest thinking budget, which must also be below the cap.
const leastThinking = 1024

// anthropic is the Messages API.
var anthropic = format{
	routes: []route{
		at(anyPrefix, `(?:^|/v1)/messages`),
		at(anyPrefix, `/publishers/anthropic/models/(?P<model>[\w.@-]+):(?:rawPredict|(?P<stream>streamRawPredict))`).unless(`.*/models/count-tokens:rawPredict`),
	},
	roles: within([]string{".messages.content", ".messages.content.content", ".messages.content.content.content"}, map[string]role{
		".source": asFile, ".encrypted_content": asSealed,
	}, map[string]role{".messages.content.signature": asSealed, ".messages.content.data": asSealed}),
	caps:   caps{names: [][]string{{"max_tokens"}}, zeroIsNone: true},
	read:   readAnthropic,
	edit:   func(r *Request, most int64) []splice { return r.fitThinking(r.top, "thinking", most) },
	paths:  replyPaths(anthropicValues, anthropicText),
	reader: func(r *Request) reader { return &anthropicReader{fast: r.Worst.ServiceTier == "fast"} },
}

var (
	anthropicValues = []string{"type", "model", "usage", "message.model", "message.usage", "delta.stop_reason"}
	anthropicText   = []string{"delta.text", "delta.thinking", "delta.partial_json", "delta.content", "content.text", "content.thinking", "content.input"}
)

// readThinking checks the budget, which an edit may have to lower.
func readThinking(r *Request) {
	thinking, _ := r.top.child("thinking")
	thinking.count("budget_tokens")
}

func readAnthropic(r *Request) {
	readThinking(r)
	r.readTier(r.top.text("service_tier", "serviceTier"))
	if r.Worst.Region = label(r.top.text("inference_geo")); r.top.text("speed") == "fast" {
		r.Worst.ServiceTier = "fast"
	}
}

// fitThinking keeps the thinking budget in a member of holder below a lowered
// cap. It keeps its share of the cap, so that room is left for an answer.
func (r *Request) fitThinking(holder fields, name string, most int64) []splice {
	thinking, _ := holder.child(name)
	switch budget, _ := thinking.count("budget_tokens"); {
	case most == 0, most == r.named, budget < most:
		return nil
	case most <= leastThinking:
		return []splice{holder.set(`{"type":"disabled"}`, name)}
	default:
		share := int64(float64(budget) / float64(cmp.Or(r.named, 2*budget)) * float64(most))
		return []splice{thinking.setCount(min(max(share, leastThinking), most-1), "budget_tokens")}
	}
}

// anthropicUsage has nil for what a report leaves out.
type anthropicUsage struct {
	charge
	Model      string `json:"model"`
	Input      *count `json:"input_tokens"`
	Output     *count `json:"output_tokens"`
	CacheRead  *count `json:"cache_read_input_tokens"`
	CacheWrite *count `json:"cache_creation_input_tokens"`
	Writes     struct {
		Short *count `json:"ephemeral_5m_input_tokens"`
		Hour  *count `json:"ephemeral_1h_input_tokens"`
	} `json:"cache_creation"`
	Details struct {
		Thinking *count `json:"thinking_tokens"`
	} `json:"output_tokens_details"`
	ServerTools struct {
		WebSearches *count `json:"web_search_requests"`
	} `json:"server_tool_use"`
	ServiceTier string           `json:"service_tier"`
	Speed       string           `json:"speed"`
	Region      string           `json:"inference_geo"`
	Iterations  []anthropicUsage `json:"iterations"`
}

// update takes a later report. Its counts are running totals, so they replace.
func (a *anthropicUsage) update(later anthropicUsage) {
	a.Input, a.Output = cmp.Or(later.Input, a.Input), cmp.Or(later.Output, a.Output)
	a.CacheRead, a.CacheWrite = cmp.Or(later.CacheRead, a.CacheRead), cmp.Or(later.CacheWrite, a.CacheWrite)
	a.Writes.Short, a.Writes.Hour = cmp.Or(later.Writes.Short, a.Writes.Short), cmp.Or(later.Writes.Hour, a.Writes.Hour)
	a.Details, a.ServerTools = cmp.Or(later.Details, a.Details), cmp.Or(later.ServerTools, a.ServerTools)
	a.ServiceTier, a.Speed, a.Region = cmp.Or(later.ServiceTier, a.ServiceTier), cmp.Or(later.Speed, a.Speed), cmp.Or(later.Region, a.Region)
	if len(later.Iterations) > 0 {
		a.Iterations = later.Iterations
	}
	if later.stated() != nil {
		a.charge = later.charge
	}
}

// addTo adds the report's own token counts to u.
func (a *anthropicUsage) addTo(u *events.Model) {
	written, hour := a.Writes.Short.or0()+a.Writes.Hour.or0(), a.Writes.Hour.or0()
	if a.CacheWrite != nil {
		written = a.CacheWrite.or0()
	}
	// A stream gives the split only at its start, and the writes may grow after it.
	if hour > 0 && a.Writes.Short.or0() == 0 {
		hour = written
	}
	u.InputTokens += a.Input.or0() + a.CacheRead.or0() + written
	u.OutputTokens += a.Output.or0()
	u.CacheReadTokens += a.CacheRead.or0()
	u.CacheWriteTokens += written
	u.CacheWrite1hTokens += min(hour, written)
}

func (c *count) or0() int64 {
	if c == nil {
		return 0
	}
	return int64(*c)
}

// anthropicReader follows the Messages API.
type anthropicReader struct {
	// fast says that the request asked for fast mode.
	fast  bool
	usage anthropicUsage
	// event is the type of the current event.
	event string
	// reported says that output has been counted since the start of the message.
	reported, stopped bool
}

func (a *anthropicReader) value(r *reading, path string, value []byte) {
	switch strings.TrimPrefix(path, "message.") {
	case "type":
		a.event = decode[string](value)
	case "model":
		setText(&r.usage.Name, value)
	case "delta.stop_reason":
		a.stopped = true
	case "usage":
		later := decode[anthropicUsage](value)
		a.usage.update(later)
		a.reported = path == "usage" && later.Output != nil
		r.report(a.total(r.usage.Name))
	}
}

func (a *anthropicReader) end(r *reading) {
	switch a.event {
	case "message_delta":
		r.final = r.final || a.reported && a.stopped
	case "message_stop":
		r.final, r.ended = r.final || a.reported, true
	case "error":
		r.ended, r.failed = true, true
	}
	a.event = ""
}

// total is the call's usage. The top-level counts leave out compaction and
// advisors, so a list of iterations takes their place.
func (a *anthropicReader) total(name string) events.Model {
	u := events.Model{
		Name: name, ServiceTier: a.usage.ServiceTier, Region: a.usage.Region, Cost: a.usage.stated(),
		ReasoningTokens: a.usage.Details.Thinking.or0(), WebSearches: a.usage.ServerTools.WebSearches.or0(),
	}
	if a.usage.Speed == "fast" || a.usage.Speed == "" && a.fast {
		u.ServiceTier = "fast"
	}
	if u.Region == "not_available" {
		u.Region = ""
	}
	if len(a.usage.Iterations) == 0 {
		a.usage.addTo(&u)
	}
	for _, step := range a.usage.Iterations {
		if len(u.Parts) < maxParts {
			if u.Parts = append(u.Parts, events.Model{}); validName(step.Model) {
				u.Parts[len(u.Parts)-1].Name = step.Model
			}
		}
		step.addTo(&u)
		step.addTo(&u.Parts[len(u.Parts)-1])
	}
	return u
}
