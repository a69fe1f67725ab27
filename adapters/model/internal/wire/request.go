package wire

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/weir/weir/events"
)

const (
	maxName    = 512
	maxChoices = 1024

	// framing is what a provider adds to any request. The templates of open models
	// may add a system prompt as well.
	framing, openFraming = 8, 80
	// leastCached is the shortest input that OpenAI caches, which it does unasked.
	leastCached = 1024
)

// Request is a call that can be metered.
type Request struct {
	// Worst is the most that the call may come to, as far as the request shows.
	Worst events.Model
	// Stream says that the reply is to be streamed.
	Stream bool
	// Background says that the work goes on after the reply, which has no usage.
	Background bool

	format   Format
	provider string
	top      fields
	choices  int64
	// named is the largest output cap that the request names for a choice, or zero.
	named int64
	// shown is the input without any allowance for what the provider's tools fetch.
	shown int64
	// hidesUsage says that the client did not ask for the usage that Body asks for.
	hidesUsage bool
}

// ParseRequest reads a decoded body, which it keeps. An error is fit to show to the client.
func ParseRequest(provider string, route Route, body []byte) (*Request, error) {
	top, err := readObject(body, 0)
	if err != nil {
		return nil, err
	}
	var problem error
	r := &Request{format: route.Format, provider: provider, top: fields{top, &problem}, choices: 1}
	r.Worst.Name = strings.TrimPrefix(cmp.Or(route.Model, r.top.text("model")), "models/")
	if !validName(r.Worst.Name) {
		return nil, fmt.Errorf("model must be at most %d bytes of printable text", maxName)
	}
	in, err := measureInput(route.Format, r.Worst.Name, body)
	if err != nil {
		return nil, err
	}
	r.Stream, r.Background = r.top.flag("stream") || route.Stream, r.top.flag("background")
	r.Worst.ServiceTier = requestedTier(r.top.text("service_tier", "serviceTier"))
	r.readOutput()
	r.readInput(in)
	if r.choices > maxChoices {
		return nil, errors.New("the request asks for too many choices")
	}
	return r, problem
}

// Choices is how many replies the request asks for.
func (r *Request) Choices() int64 { return r.choices }

// Capped reports whether the request names an output cap of its own.
func (r *Request) Capped() bool { return r.named > 0 }

func (r *Request) readOutput() {
	holder, names := r.capFields()
	for _, spellings := range names {
		if n, present := holder.count(spellings...); present {
			r.named = max(r.named, n, 1)
		}
	}
	var modalities []byte
	switch r.format {
	case Embeddings:
		r.named = 1
	case Chat:
		n, _ := r.top.count("n")
		bestOf, _ := r.top.count("best_of")
		r.choices, modalities = max(n, bestOf, 1), r.top.get("modalities")
		options, _ := r.top.child("stream_options")
		r.hidesUsage = !options.flag("include_usage") && r.Stream && !reportsUsageUnasked(r.provider)
	case Gemini:
		n, _ := holder.count("candidateCount", "candidate_count")
		r.choices, modalities = max(n, 1), holder.get("responseModalities", "response_modalities")
	case Anthropic:
		thinking, _ := r.top.child("thinking")
		thinking.count("budget_tokens")
		if r.Worst.Region = label(r.top.text("inference_geo")); r.top.text("speed") == "fast" {
			r.Worst.ServiceTier = "fast"
		}
	}
	choices := min(r.choices, maxChoices)
	if r.Worst.MaxOutputTokens = r.named * choices; choices > 1 {
		r.Worst.Choices = choices
	}
	most := cmp.Or(r.named, events.OpenOutputTokens) * choices
	switch modalities = bytes.ToLower(modalities); {
	case bytes.Contains(modalities, []byte("audio")):
		r.Worst.OutputAudioTokens = most
	case bytes.Contains(modalities, []byte("image")), strings.Contains(r.Worst.Name, "-image"):
		r.Worst.OutputImageTokens = most
	}
}

func (r *Request) readInput(in *input) {
	if r.shown = in.tokens; r.format == Embeddings {
		r.Worst.InputTokens = r.shown
		return
	}
	tools := r.readTools()
	r.shown += framing + tools.preamble
	if r.provider != "openai" && r.provider != "anthropic" && r.provider != "gemini" {
		r.shown += openFraming
	}
	w := &r.Worst
	w.InputTokens, w.InputAudioTokens = r.shown+tools.fetched, in.audio
	w.WebSearches, w.FileSearches = tools.webSearches, tools.fileSearches
	if in.caches || (r.format == Chat || r.format == Responses) && w.InputTokens >= leastCached {
		w.CacheWriteTokens = w.InputTokens
	}
	if in.cachesAnHour {
		w.CacheWrite1hTokens = w.CacheWriteTokens
	}
}

// requestedTier leaves out a tier that no live call is served at, which would
// only make the hold smaller.
func requestedTier(tier string) string {
	if tier = label(tier); tier == "flex" || tier == "priority" || tier == "fast" {
		return tier
	}
	return ""
}

func validName(name string) bool {
	return len(name) <= maxName && !strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) })
}

var labelPattern = regexp.MustCompile(`^[\w-]{1,64}$`)

// label returns a tier or a region in lower case, or nothing if it cannot be one.
func label(text string) string {
	if !labelPattern.MatchString(text) {
		return ""
	}
	return strings.ToLower(text)
}
