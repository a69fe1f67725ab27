package wire

import "cmp"

// bedrockModel is a model's id, or an ARN.
const bedrockModel = `(?:arn:[\w.:-]+/(?:[\w.:-]+/)?)?[\w.:-]+`

// converse is Bedrock's Converse and ConverseStream.
var converse = format{
	routes: []route{at(anyPrefix, `/model/(?P<model>`+bedrockModel+`)/converse(?P<stream>-stream)?`)},
	roles: within([]string{".messages.content", ".messages.content.toolResult.content"}, map[string]role{
		".image.source.bytes": asImage, ".image.source.s3Location.uri": asImage, ".video.source.bytes": asVideo, ".video.source.s3Location.uri": asVideo,
		".audio.source.bytes": asAudio, ".audio.source.s3Location.uri": asAudio, ".document.source.bytes": asFile, ".document.source.s3Location.uri": asFile,
	}, map[string]role{".messages.content.reasoningContent.reasoningText.signature": asSealed, ".messages.content.reasoningContent.redactedContent": asSealed}),
	caps: caps{within: []string{"inferenceConfig"}, names: [][]string{{"maxTokens"}}},
	read: func(r *Request) {
		readConverseTools(r)
		tier, _ := r.top.child("serviceTier")
		r.readTier(tier.text("type"))
		// Whatever an edit would find wrong must be found before the call is admitted.
		editModelFields(r, 1)
	},
	edit:   editModelFields,
	paths:  replyPaths([]string{"usage", "serviceTier.type", "trace.promptRouter.invokedModelId"}, converseText),
	reader: func(*Request) reader { return converseReader{} },
}

var converseText = under([]string{"output.message.content.", "delta.", "contentBlockDelta.delta."},
	"text", "toolUse.input", "reasoningContent.text", "reasoningContent.reasoningText.text", "citationsContent.content.text")

func readConverseTools(r *Request) {
	if config, present := r.top.child("toolConfig"); present {
		r.tools = config.get("tools")
	}
}

// editModelFields keeps what Bedrock hands to the model unread within the cap.
func editModelFields(r *Request, most int64) (splices []splice) {
	if most == 0 {
		return nil
	}
	own, _ := r.top.child("additionalModelRequestFields")
	for _, name := range []string{"max_tokens", "max_completion_tokens", "max_gen_len"} {
		if n, _ := own.count(name); n > most {
			splices = append(splices, own.setCount(most, name))
		}
	}
	return append(append(splices, r.fitThinking(own, "thinking", most)...), r.fitThinking(own, "reasoning_config", most)...)
}

// bedrockUsage is Bedrock's own count, as Converse and as InvokeModel name it.
// Its input leaves out what was read from or written to the cache.
type bedrockUsage struct {
	Input           *count `json:"inputTokens"`
	InputCount      *count `json:"inputTokenCount"`
	Output          count  `json:"outputTokens"`
	OutputCount     count  `json:"outputTokenCount"`
	CacheRead       count  `json:"cacheReadInputTokens"`
	CacheReadCount  count  `json:"cacheReadInputTokenCount"`
	CacheWrite      count  `json:"cacheWriteInputTokens"`
	CacheWriteCount count  `json:"cacheWriteInputTokenCount"`
	Writes          []struct {
		Tokens count  `json:"inputTokens"`
		TTL    string `json:"ttl"`
	} `json:"cacheDetails"`
}

// report takes the counts as the bill, and keeps the details that they lack.
// They are zero, whatever the text, if a guardrail answered in the model's place.
func (b bedrockUsage) report(r *reading) {
	input := cmp.Or(b.Input, b.InputCount)
	if input == nil {
		return
	}
	u := r.usage
	u.CacheReadTokens = cmp.Or(int64(max(b.CacheRead, b.CacheReadCount)), u.CacheReadTokens)
	u.CacheWriteTokens = cmp.Or(int64(max(b.CacheWrite, b.CacheWriteCount)), u.CacheWriteTokens)
	u.InputTokens, u.OutputTokens = input.or0()+u.CacheReadTokens+u.CacheWriteTokens, int64(max(b.Output, b.OutputCount))
	for _, write := range b.Writes {
		if write.TTL == "1h" {
			u.CacheWrite1hTokens = int64(write.Tokens)
		}
	}
	r.bill(u)
}

// converseReader follows Converse, whose stream has its usage in the last event.
type converseReader struct{}

func (converseReader) value(r *reading, path string, value []byte) {
	switch path {
	case "usage":
		decode[bedrockUsage](value).report(r)
	case "serviceTier.type":
		setText(&r.usage.ServiceTier, value)
	case "trace.promptRouter.invokedModelId":
		setText(&r.usage.Name, value)
	}
}

func (converseReader) end(r *reading) { r.ended = r.ended || r.billed }
