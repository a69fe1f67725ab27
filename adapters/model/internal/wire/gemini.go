package wire

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/weir/weir/events"
)

// googleModel is the part of a path that names a model, up to its verb.
const googleModel = `/(?:models|tunedModels|endpoints)/(?P<model>[\w.@-]+)`

const generateVerb = `:(?:generateContent|(?P<stream>streamGenerateContent))`

// gemini is generateContent, at Google AI and at Vertex AI.
var gemini = format{
	routes: []route{at(anyPrefix+googleModel, generateVerb)},
	roles:  googleParts(".contents.parts"),
	caps:   caps{within: []string{"generationConfig", "generation_config"}, names: [][]string{{"maxOutputTokens", "max_output_tokens"}}},
	read: func(r *Request) {
		config := r.capHolder()
		n, _ := config.count("candidateCount", "candidate_count")
		r.choices, r.modalities = max(n, 1), config.get("responseModalities", "response_modalities")
		r.readTier(r.top.text("service_tier", "serviceTier"))
	},
	paths: replyPaths(geminiValues, geminiText),
	reader: func(r *Request) reader {
		return &geminiReader{progress: progress{unfinished: r.choices}, model: r.Worst.Name}
	},
}

// codeAssist is generateContent as Gemini CLI's login has it, with request and reply wrapped.
var codeAssist = format{
	routes: []route{at(anyPrefix+`/v1internal`, generateVerb)}, dialect: Gemini,
	envelope: "request", roles: googleParts(".request.contents.parts"), caps: gemini.caps, read: gemini.read,
	paths: replyPaths(under([]string{"response."}, geminiValues...), under([]string{"response."}, geminiText...)), reader: gemini.reader,
}

var (
	geminiValues = []string{"modelVersion", "usageMetadata", "candidates.finishReason", "promptFeedback.blockReason", "candidates.groundingMetadata.webSearchQueries"}
	geminiText   = under([]string{"candidates.content.parts."}, "text", "functionCall", "executableCode", "inlineData.mimeType")
)

// googleParts returns the roles within the lists of parts at some paths.
func googleParts(lists ...string) map[string]role {
	return within(under(lists, "", ".functionResponse.parts", ".function_response.parts"), map[string]role{
		".inlineData": asFile, ".inline_data": asFile, ".fileData": asFile, ".file_data": asFile,
		".thoughtSignature": asSealed, ".thought_signature": asSealed,
	}, map[string]role{})
}

type modalities []struct {
	Modality string `json:"modality"`
	Tokens   count  `json:"tokenCount"`
}

func (list modalities) of(modality string) (tokens int64) {
	for _, entry := range list {
		if entry.Modality == modality {
			tokens += int64(entry.Tokens)
		}
	}
	return tokens
}

type geminiUsage struct {
	Prompt            count      `json:"promptTokenCount"`
	ToolUse           count      `json:"toolUsePromptTokenCount"`
	Cached            count      `json:"cachedContentTokenCount"`
	Candidates        count      `json:"candidatesTokenCount"`
	Thoughts          count      `json:"thoughtsTokenCount"`
	PromptDetails     modalities `json:"promptTokensDetails"`
	ToolUseDetails    modalities `json:"toolUsePromptTokensDetails"`
	CacheDetails      modalities `json:"cacheTokensDetails"`
	CandidatesDetails modalities `json:"candidatesTokensDetails"`
	ServiceTier       string     `json:"serviceTier"`
	TrafficType       string     `json:"trafficType"`
}

// geminiReader follows generateContent and both of its stream forms.
type geminiReader struct {
	progress
	// model is the name in the request.
	model   string
	queries int64
}

func (g *geminiReader) value(r *reading, path string, value []byte) {
	switch strings.TrimPrefix(path, "response.") {
	case "modelVersion":
		setText(&r.usage.Name, value)
	case "usageMetadata":
		r.counted = r.counted || bytes.Contains(value, []byte(`TokenCount"`))
		g.report(r, decode[geminiUsage](value))
	case "candidates.finishReason":
		g.unfinished--
	case "promptFeedback.blockReason":
		g.unfinished = 0
	case "candidates.groundingMetadata.webSearchQueries":
		distinct := make(map[string]bool)
		for _, query := range decode[[]string](value) {
			distinct[query] = true
		}
		delete(distinct, "")
		g.queries = max(g.queries, int64(len(distinct)))
	}
	r.usage.WebSearches = searchesBilled(cmp.Or(r.usage.Name, g.model), g.queries)
}

// searchesBilled allows for Gemini 1 and 2, which charge for a grounded prompt and not for each query.
func searchesBilled(model string, queries int64) int64 {
	if strings.Contains(model, "gemini-1.") || strings.Contains(model, "gemini-2.") {
		return min(queries, 1)
	}
	return queries
}

// report takes the latest counts whole, since they can fall as well as rise.
func (g *geminiReader) report(r *reading, m geminiUsage) {
	if m.Prompt+m.ToolUse+m.Candidates+m.Thoughts == 0 {
		return
	}
	input := func(modality string) int64 { return m.PromptDetails.of(modality) + m.ToolUseDetails.of(modality) }
	vertexTier, _ := strings.CutPrefix(m.TrafficType, "ON_DEMAND_")
	g.reported = true
	r.report(events.Model{
		Name: r.usage.Name, ServiceTier: cmp.Or(m.ServiceTier, vertexTier),
		InputTokens: int64(m.Prompt + m.ToolUse), CacheReadTokens: int64(m.Cached),
		OutputTokens: int64(m.Candidates + m.Thoughts), ReasoningTokens: int64(m.Thoughts),
		InputAudioTokens: input("AUDIO"), CacheAudioTokens: m.CacheDetails.of("AUDIO"),
		InputImageTokens: input("IMAGE"), CacheImageTokens: m.CacheDetails.of("IMAGE"),
		// Cached video has no count of its own, so it is left among the cache reads.
		InputVideoTokens:  max(input("VIDEO")-m.CacheDetails.of("VIDEO"), 0),
		OutputAudioTokens: m.CandidatesDetails.of("AUDIO"), OutputImageTokens: m.CandidatesDetails.of("IMAGE"),
	})
}

func (g *geminiReader) end(r *reading) {
	if g.reported {
		r.textReported = r.text
	}
	r.final, g.reported = g.unfinished <= 0 && r.textReported == r.text && r.counted, false
}
