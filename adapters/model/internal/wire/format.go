package wire

import (
	"cmp"
	"slices"
	"sync"

	"github.com/weir/weir/adapters/model/internal/jsonscan"
	"github.com/weir/weir/events/lazy"
)

// Format is an API that can be metered.
type Format int

// The formats. The zero value is none.
const (
	Chat Format = iota + 1
	Responses
	Embeddings
	Anthropic
	Gemini
	Compaction
	CodeAssist
	Completions
	AnthropicCompletion
	GeminiEmbed
	Interactions
	Converse
	InvokeEmbedding
	Invoke
	Cohere
	CohereEmbed
	Ollama
	OllamaEmbed
	Images
	Transcription
)

// formats has each format. A path belongs to the first that has a route for it.
var formats = [...]*format{
	Chat: &chat, Responses: &responses, Embeddings: &embeddings, Anthropic: &anthropic, Gemini: &gemini,
	Compaction: &compaction, CodeAssist: &codeAssist, Completions: &completions, AnthropicCompletion: &anthropicCompletion,
	GeminiEmbed: &geminiEmbed, Interactions: &interactions, Converse: &converse, InvokeEmbedding: &invokeEmbedding, Invoke: &invoke,
	Cohere: &cohere, CohereEmbed: &cohereEmbed, Ollama: &ollama, OllamaEmbed: &ollamaEmbed, Images: &images, Transcription: &transcription,
}

// Dialect is the format whose errors, and whose place for a key, f shares.
func (f Format) Dialect() Format {
	if f == 0 {
		return 0
	}
	return cmp.Or(formats[f].dialect, f)
}

// format is all that is particular to one API.
type format struct {
	routes []route
	// dialect is set if errors and keys are as in another format.
	dialect Format

	// byToken is set if other models than those it matches share the routes, and are billed in other units.
	byToken *lazy.Pattern
	// opaque says that only its usage shows how much a reply cost.
	opaque bool

	// envelope is the member that holds all of the request but its model, if one does.
	envelope string
	roles    map[string]role
	// inputOnly says that a call has no output to bill.
	inputOnly bool
	// cachesUnasked says that a long input may be billed as a cache write.
	cachesUnasked bool
	caps          caps
	// read takes what else the request says. It may change the request's caps and roles.
	read func(*Request)
	// edit returns the other changes to a request whose output is capped at most.
	edit func(r *Request, most int64) []splice

	paths  func() *jsonscan.Paths
	reader func(*Request) reader
	// lines says that a stream may be a series of JSON documents.
	lines bool
}

// caps says how a request bounds its output. The zero value is that it cannot.
type caps struct {
	// within has the spellings of the member that holds the caps, unless they are at the top.
	within []string
	// names has the spellings of each cap. The first is the one to add.
	names [][]string
	// least is the smallest cap that is taken, if more than one.
	least int64
	// implied is the cap of a request that names none, if there is one.
	implied int64
	// zeroIsNone promises that a cap of zero means no output. Elsewhere it may mean no cap.
	zeroIsNone bool
	// negativeIsOpen says that a cap of zero or less stands for none.
	negativeIsOpen bool
	// onlyFirst says that the provider ignores a cap under any name but the first.
	onlyFirst bool
}

// count reads one of the caps.
func (c *caps) count(holder fields, spellings []string) (n int64, present bool) {
	if value := holder.get(spellings...); c.negativeIsOpen && len(value) > 0 && (value[0] == '-' || string(value) == "0") {
		return 0, false
	}
	return holder.count(spellings...)
}

// capsNamed returns caps at the top of a request, each with one spelling.
func capsNamed(names ...string) (c caps) {
	for _, name := range names {
		c.names = append(c.names, []string{name})
	}
	return c
}

// under returns the paths as they are below each of the parents.
func under(parents []string, paths ...string) (all []string) {
	for _, parent := range parents {
		for _, path := range paths {
			all = append(all, parent+path)
		}
	}
	return all
}

// replyPaths is [jsonscan.Compile], put off, with the member in which any format reports a failure.
func replyPaths(captured, measured []string) func() *jsonscan.Paths {
	captured = append(slices.Clip(captured), errorPath)
	return sync.OnceValue(func() *jsonscan.Paths { return jsonscan.Compile(captured, measured) })
}
