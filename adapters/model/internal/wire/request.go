package wire

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
)

const (
	maxName    = 512
	maxChoices = 1024
)

// Request is a call that can be metered.
type Request struct {
	// Worst is the most that the call may come to, as far as the request shows.
	Worst events.Model
	// Stream says that the reply is to be streamed.
	Stream bool
	// Background says that the work goes on after the reply, or without the client.
	Background bool

	format   Format
	api      *format
	provider *Provider
	// top is the request proper, which is inside any envelope.
	top   fields
	roles map[string]role
	caps  caps
	// tools is the list of tools, if there is one.
	tools []byte
	// modalities lists the kinds of output asked for, if the request says.
	modalities []byte
	choices    int64
	// named is the largest output cap that the request has for a choice, or zero.
	named int64
	// shown is the input without any allowance for what the provider's tools fetch.
	shown    int64
	estimate estimate
	// context names input that the provider keeps, and grows says that the call adds to it.
	context string
	grows   bool
	// lowered are the changes to the bounds on the provider's tools.
	lowered []splice
	// uses is what those bounds then come to.
	uses int64
	// form is set if the body is not JSON.
	form *form
	// hidesUsage says that the client did not ask for the usage that Body asks for.
	hidesUsage bool
}

// ParseRequest reads a decoded body, which it keeps. An error is fit to show to the client.
func ParseRequest(provider string, route Route, body []byte) (*Request, error) {
	top, _ := outline(body, 0) // measureInput checks it.
	if top == nil {
		return nil, errNotJSON
	}
	var problem error
	api := formats[route.Format]
	r := &Request{format: route.Format, api: api, provider: providerNamed(provider), top: fields{top, &problem}, roles: api.roles, caps: api.caps, choices: 1}
	r.Worst.Name, r.Worst.Subscription = strings.TrimPrefix(cmp.Or(route.Model, r.top.text("model")), "models/"), r.provider.subscription
	if api.envelope != "" {
		var present bool
		if r.top, present = r.top.child(api.envelope); !present {
			return nil, cmp.Or(problem, fmt.Errorf("%s is missing", api.envelope))
		}
	}
	r.Stream, r.tools = r.top.flag("stream") || route.Stream, r.top.get("tools")
	if api.read != nil {
		api.read(r)
	}
	if !validName(r.Worst.Name) {
		return nil, fmt.Errorf("model must be at most %d bytes of printable text", maxName)
	}
	in, err := measureInput(r.roles, r.Worst.Name, api.envelope != "", body)
	if err != nil {
		return nil, err
	}
	r.readOutput()
	r.readInput(in)
	if r.choices > maxChoices {
		return nil, errors.New("the request asks for too many choices")
	}
	return r, problem
}

// Choices is how many replies the request asks for.
func (r *Request) Choices() int64 { return r.choices }

// Capped reports whether the request has an output cap of its own.
func (r *Request) Capped() bool { return r.named > 0 }

// TakesCap reports whether [Request.Body] can bound the output. If not, the
// call may give as much as the model can, whatever is held for it.
func (r *Request) TakesCap() bool { return r.api.inputOnly || len(r.caps.names) > 0 }

// readChoices takes the largest of the counts that multiply the output.
func (r *Request) readChoices(holder fields, names ...string) {
	for _, name := range names {
		n, _ := holder.count(name)
		r.choices = max(r.choices, n)
	}
}

// ReadHeader takes the service tier from where Bedrock and Vertex AI have it.
func (r *Request) ReadHeader(header http.Header) {
	for _, name := range []string{"X-Amzn-Bedrock-Service-Tier", "X-Vertex-Ai-Llm-Shared-Request-Type"} {
		for _, tier := range header[name] {
			if r.Worst.ServiceTier == "" || r.Worst.ServiceTier == "flex" {
				r.readTier(tier)
			}
		}
	}
}

// readTier leaves out a tier that no live call is served at, which would only
// make the hold smaller.
func (r *Request) readTier(tier string) {
	if tier = label(tier); tier == "flex" || tier == "priority" || tier == "fast" {
		r.Worst.ServiceTier = tier
	}
}

func (r *Request) readOutput() {
	if r.provider.uncapped && !r.api.opaque {
		r.caps = caps{}
	}
	// A bound that cannot be lowered must be held in full.
	if len(r.caps.names) == 0 {
		r.caps.least = r.caps.implied
	}
	holder := r.capHolder()
	for _, spellings := range r.caps.names {
		if n, present := r.caps.count(holder, spellings); present {
			r.named = max(r.named, n, 1)
		}
	}
	if r.named = cmp.Or(r.named, r.caps.implied); r.api.inputOnly {
		r.named, r.Worst.MaxOutputTokens = 1, 1
		return
	}
	choices := min(r.choices, maxChoices)
	if r.Worst.MaxOutputTokens = r.named * choices; choices > 1 {
		r.Worst.Choices = choices
	}
	most := cmp.Or(r.named, events.OpenOutputTokens) * choices
	switch modalities := bytes.ToLower(r.modalities); {
	case bytes.Contains(modalities, []byte("audio")):
		r.Worst.OutputAudioTokens = most
	case bytes.Contains(modalities, []byte("image")), strings.Contains(r.Worst.Name, "-image"):
		r.Worst.OutputImageTokens = most
	}
}

func validName(name string) bool {
	return len(name) <= maxName && !strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) })
}

var labelPattern = lazy.Regexp(`^[\w-]{1,64}$`)

// label returns a tier or a region in lower case, or nothing if it cannot be one.
func label(text string) string {
	if !labelPattern.MatchString(text) {
		return ""
	}
	return strings.ToLower(text)
}
