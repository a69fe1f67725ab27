package wire

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// What tools add to the input, in tokens. The sizes of results are allowances of a usual
// size and not bounds, since nothing in a request bounds what a tool brings back.
const (
	toolPreamble, longToolPreamble = 250, 700
	// definition is that of a tool which the provider defines.
	definition = 3_000
	// runResult is what one run of code brings back, and fetchResult one search or fetch.
	runResult, fetchResult = 3_000, 12_000
)

// How often the provider's tools are taken to run when a request does not say.
const (
	// openUses is where Anthropic pauses a turn. Weir can write a lower bound into such a request.
	openUses = 10
	// fixedUses is for the tools that take no bound. A budget must have room for all of them.
	fixedUses = 3
	maxUses   = 1000
)

// tool is an entry of any format's list of tools.
type tool struct {
	Type       string `json:"type"`
	Model      string `json:"model"`
	MaxUses    count  `json:"max_uses"`
	MaxContent count  `json:"max_content_tokens"`
	Parameters struct {
		MaxUses count `json:"max_uses"`
	} `json:"parameters"`
	// Gemini tells its tools apart by the names of their members.
	Search        *struct{} `json:"googleSearch"`
	Retrieval     *struct{} `json:"googleSearchRetrieval"`
	Maps          *struct{} `json:"googleMaps"`
	URLContext    *struct{} `json:"urlContext"`
	FileSearch    *struct{} `json:"fileSearch"`
	CodeExecution *struct{} `json:"codeExecution"`
	Enterprise    *struct{} `json:"enterpriseWebSearch"`
	Store         *struct{} `json:"retrieval"`
	// System is one that Bedrock runs.
	System *struct{} `json:"systemTool"`
}

func (t *tool) is(kinds ...string) bool {
	for _, kind := range kinds {
		if strings.Contains(t.Type, kind) {
			return true
		}
	}
	return false
}

func (t *tool) searchesWeb() bool {
	return t.is("web_search", "x_search", "google_search", "browser_search") || t.Search != nil || t.Retrieval != nil || t.Enterprise != nil
}

// result is what one use brings back, or zero for a tool that the client runs.
func (t *tool) result() int64 {
	switch {
	case t.searchesWeb(), t.is("file_search", "web_fetch", "advisor", "mcp", "url_context"), t.Maps != nil, t.URLContext != nil, t.FileSearch != nil,
		t.Store != nil, t.System != nil:
		return max(fetchResult, min(int64(t.MaxContent), 1_000_000))
	case t.is("code_execution", "code_interpreter", "tool_search_tool", "image_generation"), t.CodeExecution != nil:
		return runResult
	}
	return 0
}

// toolBound is a member of a request that bounds the uses of tools, or could.
type toolBound struct {
	holder fields
	name   string
	uses   int64
}

// toolUse is what a request's tools may add to it.
type toolUse struct {
	// preamble is shown to the model with any tool, and defined with the provider's own.
	preamble, defined int64
	// bounds are the uses that can be lowered, and result the most that one brings back.
	bounds []toolBound
	result int64
	// open says that the request leaves some bound out.
	open bool
	// fixed counts the other uses, and fixedResult is the most that one brings back.
	fixed, fixedResult        int64
	webSearches, fileSearches int64
	// advisors are other models that the call may consult.
	advisors []string
}

func (u *toolUse) bounded() (uses int64) {
	for _, bound := range u.bounds {
		uses += bound.uses
	}
	return min(uses, maxUses)
}

// bind notes a member that bounds uses, and returns how many it allows.
func (u *toolUse) bind(holder fields, name string) int64 {
	named, _ := holder.count(name)
	u.open = u.open || named == 0
	u.bounds = append(u.bounds, toolBound{holder, name, min(cmp.Or(named, openUses), maxUses)})
	return u.bounds[len(u.bounds)-1].uses
}

func (r *Request) readTools() (use toolUse) {
	if r.tools != nil && r.format.Dialect() != Gemini {
		if use.preamble = toolPreamble; r.format == Anthropic || !r.provider.ownModels {
			use.preamble = longToolPreamble
		}
	}
	r.eachTool(func(t *tool, at int) { r.addTool(&use, t, at) })
	if r.top.get("mcp_servers") != nil {
		r.addTool(&use, &tool{Type: "mcp"}, unlisted)
	}
	if r.searchesUnlisted() {
		r.addTool(&use, &tool{Type: "web_search"}, unlisted)
	}
	return use
}

// searchesUnlisted reports whether a search is turned on outside the list of tools.
func (r *Request) searchesUnlisted() bool {
	type option struct {
		ID   string `json:"id"`
		Mode string `json:"mode"`
	}
	live := r.top.get("search_parameters")
	return r.top.get("web_search_options") != nil || live != nil && decode[option](live).Mode != "off" ||
		slices.ContainsFunc(decode[[]option](r.top.get("plugins")), func(plugin option) bool { return plugin.ID == "web" }) ||
		strings.HasSuffix(r.Worst.Name, ":online") || strings.Contains(r.Worst.Name, "compound")
}

// eachTool gives each entry with its place in the list.
func (r *Request) eachTool(visit func(t *tool, at int)) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(r.tools), lenient)
	if dec.PeekKind() == '[' {
		_, _ = dec.ReadToken() // It is the bracket just seen.
	}
	for dec.PeekKind() == '{' {
		var t tool
		// The body is valid JSON, and a tool of another shape is the provider's to refuse.
		entry, _ := dec.ReadValue()
		_ = json.Unmarshal(entry, &t, tolerant, json.MatchCaseInsensitiveNames(true))
		visit(&t, int(dec.InputOffset())-len(entry))
	}
}

// unlisted is the place of a tool that the request turns on in some other way.
const unlisted = -1

func (r *Request) addTool(use *toolUse, t *tool, at int) {
	result := t.result()
	if result < fetchResult && (result > 0 || t.Type != "" && !t.is("function", "custom", "namespace")) {
		use.defined = definition
	}
	if result == 0 {
		return
	}
	if t.is("advisor") && t.Model != "" {
		use.advisors = append(use.advisors, t.Model)
	}
	var uses int64
	switch {
	case r.format == Responses && r.provider.boundsTools:
		// One bound covers all the tools.
		if use.bounds == nil {
			use.bind(r.top, "max_tool_calls")
		}
		uses, use.result = use.bounded(), max(use.result, result)
	case r.format == Anthropic && at != unlisted && t.is("web_search", "web_fetch", "advisor") && !t.is(":") && len(use.bounds) < maxUses:
		holder, _ := readObject(r.top.document, r.top.members[r.top.index("tools")].start+at)
		if holder == nil {
			r.top.fail("tools", "has an entry with too many members")
			return
		}
		uses, use.result = use.bind(fields{holder, r.top.problem}, "max_uses"), max(use.result, result)
	default:
		// A plan's agent offers a search with every call, and seldom uses it.
		if uses = fixedUses; r.provider.subscription {
			uses = 1
		}
		uses = min(cmp.Or(int64(max(t.MaxUses, t.Parameters.MaxUses)), uses), maxUses)
		use.fixed, use.fixedResult = max(use.fixed, uses), max(use.fixedResult, result)
	}
	switch {
	case t.searchesWeb():
		use.webSearches = min(use.webSearches+uses, maxUses)
	case t.Type == "file_search":
		use.fileSearches = uses
	}
}

// LowerToolUses has [Request.Body] bound the provider's tools to that many uses in
// all. Each tool keeps one use, and its share of the rest.
func (r *Request) LowerToolUses(most int64) {
	bounds := r.estimate.tools.bounds
	r.lowered, r.uses = nil, most
	var wanted int64
	for _, bound := range bounds {
		wanted += bound.uses - 1
	}
	spare := min(max(most-int64(len(bounds)), 0), wanted)
	for _, bound := range bounds {
		r.lowered = append(r.lowered, bound.holder.setCount(1+(bound.uses-1)*spare/max(wanted, 1), bound.name))
	}
}
