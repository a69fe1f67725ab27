package wire

// ollama is Ollama's own chat and generate.
var ollama = format{
	routes:  []route{at(anyPrefix, `/api/(?:chat|generate)`)},
	dialect: Chat,
	roles:   map[string]role{".images": asImage, ".messages.images": asImage, ".context": asTokens},
	caps:    caps{within: []string{"options"}, names: [][]string{{"num_predict"}}, negativeIsOpen: true},
	read:    func(r *Request) { r.Stream = r.Stream || r.top.get("stream") == nil },
	paths: replyPaths([]string{"model", "done", "done_reason", "prompt_eval_count", "eval_count"},
		[]string{"response", "thinking", "message.content", "message.thinking", "message.tool_calls"}),
	reader: func(*Request) reader { return new(ollamaReader) },
	lines:  true,
}

// ollamaEmbed is Ollama's own embed.
var ollamaEmbed = format{routes: []route{at(anyPrefix, `/api/embed`)}, dialect: Chat, inputOnly: true, paths: ollama.paths, reader: ollama.reader}

// ollamaReader follows a series of documents, of which the last has the counts.
type ollamaReader struct{ last bool }

func (o *ollamaReader) value(r *reading, path string, value []byte) {
	switch path {
	case "model":
		setText(&r.usage.Name, value)
	case "done":
		o.last = string(value) == "true"
	case "done_reason":
		// Such a call only moves the model into or out of memory.
		r.counted = r.counted || string(value) == `"load"` || string(value) == `"unload"`
	case "prompt_eval_count":
		r.usage.InputTokens, r.counted = int64(decode[count](value)), true
	case "eval_count":
		r.usage.OutputTokens, r.textReported = int64(decode[count](value)), r.text
	}
}

func (o *ollamaReader) end(r *reading) { r.final, r.ended = o.last, o.last || r.failed }
