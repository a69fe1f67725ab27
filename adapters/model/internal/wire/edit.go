package wire

import (
	"bytes"
	"regexp"
	"strconv"
)

const (
	// leastThinking is Anthropic's smallest thinking budget, which must also be below the cap.
	leastThinking = 1024
	// leastResponse is the smallest cap that the Responses API takes.
	leastResponse = 16
)

var (
	generationConfig = []string{"generationConfig", "generation_config"}
	openAIModel      = regexp.MustCompile(`^(gpt-|chatgpt-|o\d)`)
)

// capFields returns the object that holds the output caps, and the spellings of
// each cap. The first is the one to add.
func (r *Request) capFields() (holder fields, names [][]string) {
	switch r.format {
	case Chat:
		// OpenAI's reasoning models reject the old name. Many others know no other.
		if r.provider == "openai" || r.provider == "groq" || openAIModel.MatchString(r.Worst.Name) {
			return r.top, [][]string{{"max_completion_tokens"}, {"max_tokens"}}
		}
		return r.top, [][]string{{"max_tokens"}, {"max_completion_tokens"}}
	case Responses:
		return r.top, [][]string{{"max_output_tokens"}}
	case Anthropic:
		return r.top, [][]string{{"max_tokens"}}
	case Gemini:
		holder, _ = r.top.child(generationConfig...)
		return holder, [][]string{{"maxOutputTokens", "max_output_tokens"}}
	}
	return r.top, nil
}

// reportsUsageUnasked lists the providers whose chat streams always end with
// usage. Some of them reject the option that asks for it.
func reportsUsageUnasked(provider string) bool {
	return provider == "groq" || provider == "deepseek" || provider == "mistral" || provider == "openrouter"
}

// LeastCap is the smallest output cap that the request can be given.
func (r *Request) LeastCap() int64 {
	if r.format == Responses {
		return leastResponse
	}
	return 1
}

// Body returns the body to send, with the output of each choice capped at most
// unless that is zero. All bytes that need no change stay as the client sent them.
func (r *Request) Body(most int64) []byte {
	if r.named > 0 && (most == 0 || most > r.named) {
		most = r.named
	}
	var splices []splice
	if most > 0 && r.format != Embeddings {
		splices = r.capSplices(most)
	}
	if r.format == Anthropic && most < r.named {
		splices = append(splices, r.thinkingSplices(most)...)
	}
	if r.hidesUsage {
		if options, present := r.top.child("stream_options"); present {
			splices = append(splices, options.set("true", "include_usage"))
		} else {
			splices = append(splices, r.top.set(`{"include_usage":true}`, "stream_options"))
		}
	}
	return apply(r.top.document, splices...)
}

func (r *Request) capSplices(most int64) (splices []splice) {
	holder, names := r.capFields()
	for _, spellings := range names {
		// Only Anthropic promises that zero means no output. Elsewhere it may mean no cap.
		if n, present := holder.count(spellings...); n > most || present && n == 0 && r.format != Anthropic {
			splices = append(splices, holder.set(strconv.FormatInt(most, 10), spellings...))
		}
	}
	// DeepSeek ignores a cap under any name but its own.
	if r.named > 0 && (r.provider != "deepseek" || holder.value(names[0]...) != nil) {
		return splices
	}
	if holder.document == nil {
		return []splice{r.top.set(`{"`+names[0][0]+`":`+strconv.FormatInt(most, 10)+`}`, generationConfig...)}
	}
	return append(splices, holder.set(strconv.FormatInt(most, 10), names[0]...))
}

// thinkingSplices keeps the thinking budget below a lowered cap. It keeps its
// share of the cap, so that room is left for an answer.
func (r *Request) thinkingSplices(most int64) []splice {
	thinking, _ := r.top.child("thinking")
	switch budget, _ := thinking.count("budget_tokens"); {
	case budget < most:
		return nil
	case most <= leastThinking:
		return []splice{r.top.set(`{"type":"disabled"}`, "thinking")}
	default:
		share := int64(float64(budget) / float64(r.named) * float64(most))
		return []splice{thinking.set(strconv.FormatInt(min(max(share, leastThinking), most-1), 10), "budget_tokens")}
	}
}

var (
	aboutCap = regexp.MustCompile(`(?i)max_?(completion_|output_?|new_)?tokens|completion tokens`)
	// statedMaximum covers "at most N", "less than or equal to N", "<= N", "M > N",
	// "[1, N]" and "from 1 to N (exclusive)".
	statedMaximum = regexp.MustCompile(`(?i)(?:at most|or equal to|maximum(?: value)? (?:is|of)|<=|\\u003c=|\d (?:>|\\u003e)|\[\d, ?|\(inclusive\) to)\W{0,3}(\d{2,9})( \(exclusive)?`)
	// statedContext is the complaint that input and cap together exceed the context.
	statedContext = regexp.MustCompile(`(?i)context length is (\d{2,9}) tokens.{0,40}?requested (?:about )?(\d{2,9}) tokens`)
)

// LowerCap returns the largest cap that a provider's error says it would take
// in place of sent, or zero if the error says no such thing.
func LowerCap(reply []byte, sent int64) (most int64) {
	number := func(digits []byte) int64 {
		n, _ := strconv.ParseInt(string(digits), 10, 64) // The patterns admit nine digits at most.
		return n
	}
	if match := statedContext.FindSubmatch(reply); match != nil {
		most = sent - (number(match[2]) - number(match[1]))
	} else if match := statedMaximum.FindSubmatch(reply); match != nil && aboutCap.Match(reply) {
		if most = number(match[1]); len(match[2]) > 0 {
			most--
		}
	}
	if most <= 0 || most >= sent {
		return 0
	}
	return most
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
