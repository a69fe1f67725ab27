package wire

import (
	"bytes"

	"github.com/weir/weir/events/lazy"
)

// chat is OpenAI's chat completions, which most providers serve.
var chat = format{
	routes: []route{
		at(deployment, `/chat/completions`).unless(asyncChat), at(``, `/v1/sonar`),
		at(anyPrefix, `/publishers/(?:mistralai|ai21)/models/(?P<model>[\w.@-]+):(?:rawPredict|streamRawPredict)`).unless(`.*/mistral-ocr[\w.@-]*:rawPredict`),
	},
	roles: map[string]role{
		".messages.content.image_url": asImage, ".messages.content.input_audio": asAudio, ".messages.content.video_url": asVideo,
		".messages.content.file": asFile, ".messages.content.document_url": asFile,
		".messages.reasoning_details.data": asSealed, ".messages.reasoning_details.signature": asSealed,
		".messages.tool_calls.extra_content.google.thought_signature": asSealed,
	},
	cachesUnasked: true,
	caps:          capsNamed("max_tokens", "max_completion_tokens"),
	read:          readChat,
	edit:          askForUsage,
	paths:         replyPaths(chatValues, chatText),
	reader:        newChatReader,
}

// asyncChat is a job of Perplexity's, whose reply has no usage.
const asyncChat = `(?:/v1)?/async/chat/completions`

var chatValues = []string{
	"id", "model", "service_tier", "usage", "x_groq.usage", "choices.index", "choices.finish_reason",
	"choices.delta.images.type", "choices.delta.audio.data", "choices.delta.reasoning_details.type",
}

var chatText = append(under([]string{"choices.delta.", "choices.message."},
	"content", "reasoning", "reasoning_content", "refusal", "audio.transcript",
	"tool_calls.function.name", "tool_calls.function.arguments", "tool_calls.custom.input", "function_call.arguments",
), "choices.text")

var openAIModel = lazy.Regexp(`^(gpt-|chatgpt-|o\d)`)

func readChat(r *Request) {
	// OpenAI's reasoning models reject the old name. Many others know no other.
	if p := r.provider; p.chatCap == "max_completion_tokens" || !p.onlyChatCap && openAIModel.MatchString(r.Worst.Name) {
		r.caps = capsNamed("max_completion_tokens", "max_tokens")
	}
	r.caps.onlyFirst, r.modalities = r.provider.onlyChatCap, r.top.get("modalities")
	// xAI answers with an id, under which the reply is fetched later.
	r.Background = r.top.flag("deferred")
	readCompletion(r)
}

// readCompletion reads what chat and legacy completions have in common.
func readCompletion(r *Request) {
	r.readTier(r.top.text("service_tier", "serviceTier"))
	r.readChoices(r.top, "n", "best_of")
	options, _ := r.top.child("stream_options")
	r.hidesUsage = !options.flag("include_usage") && r.Stream && !r.provider.usageUnasked
}

func askForUsage(r *Request, _ int64) []splice {
	if !r.hidesUsage {
		return nil
	}
	if options, present := r.top.child("stream_options"); present {
		return []splice{options.set("true", "include_usage")}
	}
	return []splice{r.top.set(`{"include_usage":true}`, "stream_options")}
}

// StopAskingForUsage reports whether a provider's error is about the option that
// Body added, as with Azure's older versions. If so, Body leaves it out from now on.
func (r *Request) StopAskingForUsage(complaint []byte) bool {
	if !r.hidesUsage || r.top.index("stream_options") >= 0 || !bytes.Contains(complaint, []byte("stream_options")) {
		return false
	}
	r.hidesUsage = false
	return true
}

// hideUsage takes out of a chat event what asking for usage put in: the chunk
// that has usage and no choices, and the null usage in every other chunk.
func hideUsage(event []byte) []byte {
	start := bytes.IndexByte(event, '{')
	if start < 0 || !bytes.Contains(event, []byte(`"usage"`)) || !bytes.HasSuffix(bytes.TrimRight(event[:start], " "), []byte("data:")) {
		return event
	}
	chunk, err := readObject(event, start)
	switch {
	case err != nil || chunk.index("usage") < 0:
		return event
	case chunk.value("usage") == nil:
		return apply(event, chunk.remove(chunk.index("usage")))
	case len(bytes.Trim(chunk.value("choices"), "[] ")) == 0 && chunk.value("error") == nil:
		return nil
	}
	return event
}

// chatReader follows completions of either kind, and embeddings.
type chatReader struct {
	progress
	hasChoices bool
	textBefore int64
}

func (c *chatReader) value(r *reading, path string, value []byte) {
	switch path {
	case "id":
		setText(&r.id, value)
	case "model":
		setText(&r.usage.Name, value)
	case "service_tier":
		setText(&r.usage.ServiceTier, value)
	case "usage", "x_groq.usage":
		c.reported = reportOpenAI(r, value) || c.reported
	case "choices.index":
		c.hasChoices = true
	case "choices.finish_reason":
		if string(value) != `""` {
			c.unfinished--
		}
	default:
		r.began = true
	}
}

func (c *chatReader) end(r *reading) {
	if c.reported {
		r.textReported, r.final = r.text, c.unfinished <= 0 || !c.hasChoices && r.text == c.textBefore && r.usage.OutputTokens > 0
	}
	c.reported, c.hasChoices, c.textBefore = false, false, r.text
}

func newChatReader(r *Request) reader { return &chatReader{progress: progress{unfinished: r.choices}} }

// done makes whatever was last reported final.
func (c *chatReader) done(r *reading) { r.final = true }
