package wire

import (
	"bytes"
	"net/http"
	"slices"

	"github.com/weir/weir/events/lazy"
)

// invoke is Bedrock's InvokeModel and its stream. Each family of models has its
// own request and reply, and Bedrock adds its own count to all of them.
var invoke = format{
	routes: []route{
		// Images, video and reranking are not billed by the token.
		at(anyPrefix, `/model/(?P<model>`+bedrockModel+`)/invoke(?P<stream>-with-response-stream)?`).
			unless(`/model/(?:[a-z-]+\.)?(?:amazon\.(?:nova-canvas|nova-reel|titan-image|rerank)|stability\.|cohere\.rerank)[\w.:-]*/invoke`),
	},
	dialect: Converse,
	read:    readInvoke,
	edit:    anthropic.edit,
	paths: replyPaths(
		append([]string{invocationMetrics, "metadata.usage", "prompt_token_count", "generation_token_count", "inputTextTokenCount", "results.tokenCount"}, anthropicValues...),
		slices.Concat(anthropicText, converseText, chatText,
			[]string{"completion", "generation", "outputText", "results.outputText", "outputs.text", "text", "generations.text", "completions.data.text"})),
	reader: func(*Request) reader { return new(invokeReader) },
}

// invokeEmbedding is InvokeModel on a model that has no output.
var invokeEmbedding = format{
	routes:  []route{at(anyPrefix, `/model/(?P<model>(?:arn:[\w.:-]+/)?[\w.:-]*embed[\w.:-]*)/invoke`)},
	dialect: Converse, inputOnly: true, paths: invoke.paths, reader: invoke.reader,
	roles: map[string]role{
		".inputImage": asImage, ".images": asImage, ".inputs.content.image_url": asImage, ".singleEmbeddingParams.image.source.bytes": asImage,
		".singleEmbeddingParams.audio.source.bytes": asAudio, ".singleEmbeddingParams.video.source.bytes": asVideo,
	},
}

const invocationMetrics = "amazon-bedrock-invocationMetrics"

// family is the request of some of Bedrock's models.
type family struct {
	model *lazy.Pattern
	// marks are members that tell the family where an ARN hides the model.
	marks []string
	caps  caps
	roles map[string]role
}

// families are in the order in which they are tried.
var families = []family{
	{marks: []string{"max_tokens_to_sample"}, caps: capsNamed("max_tokens_to_sample", "max_tokens")},
	{model: lazy.Regexp(`anthropic\.`), marks: []string{"anthropic_version"}, caps: anthropic.caps, roles: anthropic.roles},
	{
		model: lazy.Regexp(`amazon\.nova`), marks: []string{"inferenceConfig", "schemaVersion"}, roles: converse.roles,
		caps: caps{within: []string{"inferenceConfig"}, names: [][]string{{"maxTokens", "max_tokens"}, {"max_new_tokens", "maxNewTokens"}}},
	},
	{
		model: lazy.Regexp(`amazon\.titan`), marks: []string{"textGenerationConfig"},
		caps: caps{within: []string{"textGenerationConfig"}, names: [][]string{{"maxTokenCount"}}, implied: 512},
	},
	{model: lazy.Regexp(`meta\.llama`), marks: []string{"max_gen_len"}, caps: caps{names: [][]string{{"max_gen_len"}}, implied: 512}, roles: map[string]role{".images": asImage}},
	{model: lazy.Regexp(`ai21\.j2`), marks: []string{"maxTokens"}, caps: capsNamed("maxTokens")},
	{model: lazy.Regexp(`openai\.`), caps: capsNamed("max_completion_tokens", "max_tokens"), roles: chat.roles},
	// An embedding behind an ARN takes no cap. Titan's text models have this one unasked.
	{marks: []string{"inputText", "inputImage", "texts"}, caps: caps{implied: 512}},
}

// otherFamily is that of Mistral, Cohere, Jamba, DeepSeek, Qwen and imported models.
var otherFamily = family{caps: capsNamed("max_tokens", "max_completion_tokens", "max_new_tokens", "max_gen_len"), roles: chat.roles}

// hiddenModel is an ARN that does not say which model it stands for.
var hiddenModel = lazy.Regexp(`^arn:.*:(?:application-inference-profile|provisioned-model|imported-model|custom-model-deployment|endpoint)/`)

func readInvoke(r *Request) {
	// Claude has two requests, so its members decide as well.
	byMarks := hiddenModel.MatchString(r.Worst.Name) || families[1].model.MatchString(r.Worst.Name)
	found := otherFamily
	if i := slices.IndexFunc(families, func(f family) bool {
		return matches(f.model, r.Worst.Name) || byMarks && r.top.index(f.marks...) >= 0
	}); i >= 0 {
		found = families[i]
	}
	r.caps, r.roles = found.caps, found.roles
	if hiddenModel.MatchString(r.Worst.Name) {
		r.readOtherCaps()
	}
	r.readChoices(r.top, "n", "num_generations", "numResults")
	readConverseTools(r)
	readThinking(r)
}

// readOtherCaps allows for a model that ignores the member by which a family was told, and obeys its own cap.
func (r *Request) readOtherCaps() {
	for _, spellings := range otherFamily.caps.names {
		if r.top.index(spellings...) < 0 {
			continue
		}
		if r.caps.within != nil {
			r.caps = caps{}
		}
		if !slices.ContainsFunc(r.caps.names, func(known []string) bool { return known[0] == spellings[0] }) {
			r.caps.names = append(slices.Clip(r.caps.names), spellings)
		}
	}
}

// invokeReader follows the reply of any family. The model's own count serves
// until Bedrock gives its own, in the headers or in the last event of a stream.
type invokeReader struct {
	claude  anthropicReader
	counted bedrockUsage
}

func (v *invokeReader) header(r *reading, header http.Header) {
	read := func(name string) *count {
		if text := header.Get("X-Amzn-Bedrock-" + name + "-Token-Count"); text != "" {
			return new(decode[count]([]byte(text)))
		}
		return nil
	}
	v.counted = bedrockUsage{
		Input: read("Input"), Output: count(read("Output").or0()),
		CacheRead: count(read("Cache-Read-Input").or0()), CacheWrite: count(read("Cache-Write-Input").or0()),
	}
	r.usage.ServiceTier = header.Get("X-Amzn-Bedrock-Service-Tier")
	v.counted.report(r)
}

func (v *invokeReader) value(r *reading, path string, value []byte) {
	switch isUsage := path == "usage" || path == "metadata.usage"; {
	case path == invocationMetrics:
		v.counted, r.ended = decode[bedrockUsage](value), true
	// The id in the path says more than the reply's name, such as the region, which has its own price.
	case path == "model", path == "message.model":
	case path == "prompt_token_count", path == "inputTextTokenCount":
		r.usage.InputTokens = int64(decode[count](value))
	case path == "generation_token_count", path == "results.tokenCount":
		r.usage.OutputTokens, r.textReported = int64(decode[count](value)), r.text
	case isUsage && bytes.Contains(value, []byte(`"inputTokens"`)):
		decode[bedrockUsage](value).report(r)
	case isUsage && bytes.Contains(value, []byte(`"prompt_tokens"`)):
		if v.counted.Input == nil {
			reportOpenAI(r, value)
			r.usage.CacheReadTokens = 0
		}
	default:
		tier := r.usage.ServiceTier
		if v.claude.value(r, path, value); tier != "" {
			r.usage.ServiceTier = tier
		}
	}
}

func (v *invokeReader) end(r *reading) {
	// Bedrock's count leaves out the steps, such as a compaction, that Claude lists.
	if v.claude.end(r); len(r.usage.Parts) == 0 {
		v.counted.report(r)
	}
}
