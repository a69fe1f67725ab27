package wire

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// completions is OpenAI's legacy completions, and what is like it at Mistral: fill-in-the-middle and agents.
var completions = format{
	routes:  []route{at(deployment, `/completions`).unless(asyncChat)},
	dialect: Chat,
	roles:   map[string]role{".prompt": asTokens},
	caps:    capsNamed("max_tokens"),
	read: func(r *Request) {
		readCompletion(r)
		r.choices *= countPrompts(r.top.get("prompt"))
		// A null cap is not the default one at every server.
		if r.top.index("max_tokens") < 0 {
			r.caps.implied = r.provider.completionCap
		}
	},
	edit: askForUsage, paths: chat.paths, reader: newChatReader,
}

// countPrompts is how many prompts a request has, each of which gets its own
// choices. A list of numbers is one prompt.
func countPrompts(prompt []byte) (n int64) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(prompt), lenient)
	if open, err := dec.ReadToken(); err == nil && open.Kind() == '[' {
		for n <= maxChoices && (dec.PeekKind() == '"' || dec.PeekKind() == '[') && dec.SkipValue() == nil {
			n++
		}
	}
	return max(n, 1)
}

// anthropicCompletion is Anthropic's legacy Text Completions, which reports no usage.
var anthropicCompletion = format{
	routes:  []route{at(anyPrefix, `/v1/complete`)},
	dialect: Anthropic,
	caps:    capsNamed("max_tokens_to_sample"),
	paths:   replyPaths([]string{"type", "model"}, []string{"completion"}),
	reader:  anthropic.reader,
}
