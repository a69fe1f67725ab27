package wire

import (
	"bytes"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// What tools add to the input, in tokens. The last two are allowances of a usual
// size and not bounds, since nothing in a request bounds what a tool brings back.
const (
	toolPreamble, claudeToolPreamble = 250, 700
	// builtInTool is the definition, and a short result, of a tool that the provider defines.
	builtInTool = 3_000
	// fetchingTool is the result of one search or fetch.
	fetchingTool = 12_000
)

type toolUse struct {
	preamble, fetched         int64
	webSearches, fileSearches int64
}

// tool is an entry of any format's list of tools.
type tool struct {
	Type       string `json:"type"`
	MaxUses    count  `json:"max_uses"`
	Parameters struct {
		MaxUses count `json:"max_uses"`
	} `json:"parameters"`
	// Gemini tells its tools apart by the names of their members.
	Search        *struct{} `json:"googleSearch"`
	Retrieval     *struct{} `json:"googleSearchRetrieval"`
	URLContext    *struct{} `json:"urlContext"`
	FileSearch    *struct{} `json:"fileSearch"`
	CodeExecution *struct{} `json:"codeExecution"`
}

func (r *Request) readTools() (use toolUse) {
	list := r.tools
	if list != nil && r.format.Dialect() != Gemini {
		if use.preamble = toolPreamble; r.format == Anthropic || strings.Contains(r.Worst.Name, "claude") {
			use.preamble = claudeToolPreamble
		}
	}
	calls, _ := r.top.count("max_tool_calls")
	var fetches, builtIn bool
	dec := jsontext.NewDecoder(bytes.NewBuffer(list), lenient)
	if dec.PeekKind() == '[' {
		_, _ = dec.ReadToken() // It is the bracket just seen.
	}
	for dec.PeekKind() == '{' {
		var t tool
		// The body is valid JSON, and a tool of another shape is the provider's to refuse.
		entry, _ := dec.ReadValue()
		_ = json.Unmarshal(entry, &t, lenient, json.MatchCaseInsensitiveNames(true))
		switch {
		case strings.Contains(t.Type, "web_search"), t.Search != nil, t.Retrieval != nil:
			use.webSearches = min(use.webSearches+max(int64(t.MaxUses), int64(t.Parameters.MaxUses), calls, 1), maxCount)
		case t.Type == "file_search":
			use.fileSearches = max(calls, 1)
		case strings.Contains(t.Type, "web_fetch"), strings.HasPrefix(t.Type, "advisor"), t.Type == "mcp", t.URLContext != nil, t.FileSearch != nil:
			fetches = true
		case t.Type != "" && t.Type != "function" && t.Type != "custom", t.CodeExecution != nil:
			builtIn = true
		}
	}
	if r.top.get("web_search_options") != nil {
		use.webSearches = max(use.webSearches, 1)
	}
	if fetches || use.webSearches+use.fileSearches > 0 {
		use.fetched += fetchingTool
	}
	if builtIn {
		use.fetched += builtInTool
	}
	return use
}
