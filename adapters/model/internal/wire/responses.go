package wire

import (
	"strings"

	"github.com/weir/weir/adapters/model/internal/jsonscan"
)

// A stream repeats its text in later events, so only its deltas are measured.
var responsesPaths = jsonscan.Compile([]string{
	"type", "item.type",
	"model", "service_tier", "usage", "output.type", "tool_usage.web_search.num_requests",
	"response.model", "response.service_tier", "response.usage", "response.output.type", "response.tool_usage.web_search.num_requests",
}, []string{"delta", "output.content.text", "output.content.refusal", "output.summary.text", "output.arguments", "output.input", "output.code"})

// searches counts the items of a response that carry a fee.
type searches struct{ web, file int64 }

func (s *searches) add(itemType string) {
	switch itemType {
	case "web_search_call":
		s.web++
	case "file_search_call":
		s.file++
	}
}

// responsesReader follows the Responses API.
type responsesReader struct {
	// event, item and listed are about the current event.
	event, item string
	listed      searches
	// streamed are the items that came one by one, and most the longest list.
	streamed, most searches
	// billed is the provider's own count of web searches, where it gives one.
	billed *count
}

func (p *responsesReader) value(r *reading, path string, value []byte) {
	switch strings.TrimPrefix(path, "response.") {
	case "type":
		p.event = decode[string](value)
	case "item.type":
		p.item = decode[string](value)
	case "model":
		setText(&r.usage.Name, value)
	case "service_tier":
		setText(&r.usage.ServiceTier, value)
	case "usage":
		r.final = reportOpenAI(r, value) || r.final
	case "output.type":
		p.listed.add(decode[string](value))
	case "tool_usage.web_search.num_requests":
		p.billed = new(decode[count](value))
	}
}

func (p *responsesReader) end(r *reading) {
	switch p.event {
	case "response.output_item.done":
		p.streamed.add(p.item)
	case "response.completed", "response.incomplete", "response.failed":
		r.ended = true
	}
	p.most = searches{max(p.most.web, p.listed.web, p.streamed.web), max(p.most.file, p.listed.file, p.streamed.file)}
	if r.usage.FileSearches = p.most.file; r.final && p.billed != nil {
		p.most.web = int64(*p.billed)
	}
	r.usage.WebSearches = p.most.web
	p.event, p.item, p.listed, p.billed = "", "", searches{}, nil
}
