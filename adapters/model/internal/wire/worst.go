package wire

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/weir/weir/adapters/model/internal/recall"
	"github.com/weir/weir/events"
)

// What a provider adds to the input that a request shows, in tokens.
const (
	// framing is added to any request. The templates of open models may add a system
	// prompt as well, and Grok's is long.
	framing, openFraming, grokFraming = 8, 120, 700
	// instructions explain a feature to the model, such as citations or a schema.
	instructions = 700
	// unknownContext stands for input that the provider keeps, when Weir has not seen it.
	unknownContext = 100_000
	// leastCached is the shortest input that OpenAI caches, which it does unasked.
	leastCached = 1024
	// maxFallbacks is the most that an event may name.
	maxFallbacks = 16
)

// estimate is what a request's worst input is worked out from.
type estimate struct {
	in    *input
	tools toolUse
	// excess is the part of the input's estimate that is known to be too much, and
	// stored the input that the provider keeps.
	excess, stored int64
}

func (r *Request) readInput(in *input) {
	if r.estimate.in = in; r.api.inputOnly {
		r.shown, r.Worst.InputTokens = in.tokens, in.tokens
		return
	}
	r.estimate.tools = r.readTools()
	r.readFallbacks()
	if r.context = r.storedContext(); r.context != "" {
		r.estimate.stored = unknownContext
	}
	r.holdInput()
}

// readFallbacks notes the other models that a router may choose, or a tool may ask.
func (r *Request) readFallbacks() {
	names := slices.Concat(decode[[]string](r.top.get("models")), r.estimate.tools.advisors)
	for _, fallback := range decode[[]struct {
		Model string `json:"model"`
	}](r.top.get("fallbacks")) {
		names = append(names, fallback.Model)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "" })
	if len(names) > maxFallbacks || slices.ContainsFunc(names, func(name string) bool { return !validName(name) }) {
		r.top.fail("models", "must be at most 16 names")
	} else if len(names) > 0 {
		r.Worst.Name, r.Worst.Fallbacks = cmp.Or(r.Worst.Name, names[0]), names
	}
}

// storedContext names the input that the provider keeps for the call, if any.
func (r *Request) storedContext() string {
	for _, spellings := range [][]string{{"previous_response_id"}, {"previous_interaction_id"}, {"conversation"}, {"cachedContent", "cached_content"}} {
		if value := r.top.get(spellings...); len(value) > len(`""`) {
			name := cmp.Or(decode[string](value), decode[struct {
				ID string `json:"id"`
			}](value).ID, "?")
			r.grows = spellings[0] == "conversation"
			// The name is remembered, and a part of a string would keep all of it in memory.
			return strings.Clone(name[:min(len(name), maxName)])
		}
	}
	return ""
}

// hidden is what the provider adds to the prompt.
func (r *Request) hidden() int64 {
	tokens := framing + r.estimate.tools.preamble
	switch {
	case strings.Contains(r.Worst.Name, "grok"):
		tokens += grokFraming
	case !r.provider.ownModels:
		tokens += openFraming
	}
	if r.estimate.in.instructs {
		tokens += instructions
	}
	return tokens
}

func (r *Request) holdInput() {
	e, w := &r.estimate, &r.Worst
	r.shown = e.in.tokens - e.excess + r.hidden()
	prompt := r.shown + e.stored + e.tools.defined
	if r.format.Dialect() == Responses && (e.in.refers || r.top.get("prompt") != nil) {
		prompt += unknownContext
	}
	// The model reads the prompt, and all results so far, again after each use of a tool.
	n := e.tools.fixed
	w.InputTokens, w.InputAudioTokens = (n+1)*prompt+e.tools.fixedResult*n*(n+1)/2, e.in.audio
	w.ToolUses, w.ToolTokens, w.OpenToolUses = e.tools.bounded(), e.tools.result, e.tools.open
	w.WebSearches, w.FileSearches = e.tools.webSearches, e.tools.fileSearches
	if least := int64(len(e.tools.bounds)); least > 1 {
		w.LeastToolUses = least
	}
	w.CacheWriteTokens = 0
	if e.in.caches || r.api.cachesUnasked && (w.InputTokens >= leastCached || w.ToolUses > 0) {
		w.CacheWriteTokens = prompt + n*e.tools.fixedResult
	}
	if e.in.cachesAnHour {
		w.CacheWrite1hTokens = w.CacheWriteTokens
	}
}

// useAll raises an estimate to the input, the fees and the kinds of output that were held.
func (r *Request) useAll(u *events.Model) {
	w := &r.Worst
	n := cmp.Or(r.uses, w.ToolUses)
	u.InputTokens = max(u.InputTokens, min((n+1)*w.InputTokens+w.ToolTokens*n*(n+1)/2, maxCount))
	uses := n + r.estimate.tools.fixed
	u.WebSearches, u.FileSearches = max(u.WebSearches, min(w.WebSearches, uses)), max(u.FileSearches, min(w.FileSearches, uses))
	u.OutputAudioTokens, u.OutputImageTokens = w.OutputAudioTokens, w.OutputImageTokens
}

// Recall tightens Worst by what the provider has counted for the guest's earlier calls.
func (r *Request) Recall(memory recall.Guest) {
	if r.api.inputOnly {
		return
	}
	// A cap below every reply of the conversation would only pay for one that is cut short.
	excess, shortest := memory.Conversation(r.prompt())
	r.estimate.excess, r.Worst.LeastOutputTokens = excess, max(r.caps.least, shortest)
	stored, known := memory.Stored(r.context)
	if known {
		r.estimate.stored = stored
	}
	if r.holdInput(); known {
		r.shown += stored
	}
}

// Remember notes what a call has used, for the calls that continue it.
func (m *Meter) Remember(memory recall.Guest, input, output int64, estimated bool) {
	r := m.request
	if r.api.inputOnly {
		return
	}
	if !estimated && input > 0 {
		memory.Count(r.prompt(), input, output/r.choices)
	}
	// A call that only primes a context reports no input.
	input = cmp.Or(input, r.shown)
	if id := m.ID(); id != "" && len(id) <= maxName {
		memory.Store(id, input+output)
	}
	if r.grows {
		memory.Store(r.context, input+output)
	}
}

// conversationItems is where a conversation grows without a call.
var conversationItems = whole(`.*/conversations/+(` + id + `)/+items/*`)

// Forget drops what is known of a context that a write to a path may add to.
func Forget(memory recall.Guest, path string) {
	if match := conversationItems.FindStringSubmatch(path); match != nil {
		memory.Forget(match[1])
	}
}

// prompt's setting has all that makes a provider count the same pieces differently.
func (r *Request) prompt() recall.Prompt {
	var setting maphash.Hash
	setting.SetSeed(pieceSeed)
	for _, part := range [][]byte{[]byte(r.provider.Name), []byte(r.Worst.Name), r.top.value("truncation"), r.top.value("context_management"), r.top.value("transforms")} {
		_, _ = setting.Write(part) // A hash takes all.
		_ = setting.WriteByte(0)
	}
	return recall.Prompt{Setting: setting.Sum64(), Pieces: r.estimate.in.pieces, Tokens: r.estimate.in.tokens}
}
