package wire

import "strings"

// responses is OpenAI's Responses API.
var responses = format{
	routes: []route{at(deployment, `/responses`), at(``, `/v1/agent`)},
	roles: within([]string{".input.content", ".input.output"}, map[string]role{
		".image_url": asImage, ".input_audio": asAudio, ".file_data": asFile, ".file_id": asFile, ".file_url": asFile,
	}, map[string]role{".input.encrypted_content": asSealed, ".input.result": asImage}),
	cachesUnasked: true,
	caps:          caps{names: [][]string{{"max_output_tokens"}}, least: 16},
	read: func(r *Request) {
		r.Background = r.top.flag("background")
		r.readTier(r.top.text("service_tier", "serviceTier"))
	},
	// A stream repeats its text in later events, so only its deltas are measured.
	paths: replyPaths(
		append(under([]string{"", "response."}, "id", "model", "service_tier", "usage", "output.type", "tool_usage.web_search.num_requests"), "type", "item.type"),
		[]string{"delta", "output.content.text", "output.content.refusal", "output.summary.text", "output.arguments", "output.input", "output.code"}),
	reader: func(*Request) reader { return new(responsesReader) },
}

// compaction shortens a conversation of the Responses API. It takes no cap.
var compaction = format{
	routes: []route{at(deployment, `/responses/compact`)}, dialect: Responses,
	roles: responses.roles, cachesUnasked: true, read: responses.read, paths: responses.paths, reader: responses.reader,
}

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
		p.item, r.began = decode[string](value), true
	case "id":
		setText(&r.id, value)
	case "model":
		setText(&r.usage.Name, value)
	case "service_tier":
		setText(&r.usage.ServiceTier, value)
	case "usage":
		r.final = reportOpenAI(r, value) || r.final
	case "output.type":
		r.began = true
		p.listed.add(decode[string](value))
	case "tool_usage.web_search.num_requests":
		p.billed = new(decode[count](value))
	}
}

func (p *responsesReader) end(r *reading) {
	switch p.event {
	case "response.output_item.done":
		p.streamed.add(p.item)
	case "response.completed", "response.incomplete":
		r.ended = true
	case "response.failed":
		r.ended, r.failed = true, true
	case "error":
		r.failed = true
	}
	p.most = searches{max(p.most.web, p.listed.web, p.streamed.web), max(p.most.file, p.listed.file, p.streamed.file)}
	if r.usage.FileSearches = p.most.file; r.final && p.billed != nil {
		p.most.web = int64(*p.billed)
	}
	r.usage.WebSearches = p.most.web
	p.event, p.item, p.listed, p.billed = "", "", searches{}, nil
}
