// Package wire knows the providers' formats: which path is which API, what a
// request may cost at most, how to edit it, what a reply says was used, and how
// a refusal is written. It does no I/O and knows no prices.
//
// Requests come from the guest and are read strictly, so that the provider
// cannot understand one differently. Replies are read leniently.
package wire

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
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
)

// Route is what a request's method and path amount to. With no Format, and not
// Free, it may spend in a way that cannot be metered.
type Route struct {
	Format Format
	Free   bool
	// Model is set where the path, not the body, chooses the model.
	Model string
	// Stream is set where the path asks for a stream.
	Stream bool
}

const (
	// anyPrefix leaves room for the base paths of compatible providers.
	anyPrefix = `^(?:/[\w.-]+)*`
	// knownPrefix is for free routes, where a wrong match would go uncounted.
	knownPrefix = `^(?:/(?:api|openai|anthropic|beta|v\d\w*|(?:projects|locations|publishers)/[\w.-]+))*`
)

var (
	openAIPath    = regexp.MustCompile(anyPrefix + `?(?:/deployments/([\w.-]+))?/(chat/completions|responses|embeddings)$`)
	anthropicPath = regexp.MustCompile(`^/messages$|` + anyPrefix + `/v1/messages$`)
	googlePath    = regexp.MustCompile(anyPrefix + `/(?:models|tunedModels|endpoints)/([\w.@-]+):(generateContent|streamGenerateContent|rawPredict|streamRawPredict)$`)

	freeToRead = regexp.MustCompile(knownPrefix + `(?:/|/hello|/key|/credits|/generation|/user/balance|/models(?:/[\w.@-]+)*(?::free)?|/models/ft:[\w.:-]+` +
		`|/(?:responses|files|batches|messages/batches|cachedContents)(?:/[\w.-]+)*)?$`)
	freeToPost = regexp.MustCompile(knownPrefix + `/(?:messages/count_tokens|responses/input_tokens|models/count-tokens:rawPredict` +
		`|models/[\w.@-]+:(?:countTokens|computeTokens)|(?:responses|batches|messages/batches)/[\w-]+/cancel)$`)
	freeToDelete = regexp.MustCompile(knownPrefix + `/(?:responses|files|cachedContents)/[\w.-]+$`)
)

// Classify returns the route of a path that [CheckPath] accepts.
func Classify(provider, method, path string) Route {
	switch method {
	case http.MethodGet, http.MethodHead:
		return Route{Free: freeToRead.MatchString(path)}
	case http.MethodDelete:
		return Route{Free: freeToDelete.MatchString(path)}
	case http.MethodPost:
		return classifyPost(provider, path)
	}
	return Route{}
}

func classifyPost(provider, path string) Route {
	if match := openAIPath.FindStringSubmatch(path); match != nil {
		formats := map[string]Format{"chat/completions": Chat, "responses": Responses, "embeddings": Embeddings}
		return Route{Format: formats[match[2]], Model: match[1]}
	}
	if anthropicPath.MatchString(path) {
		return Route{Format: Anthropic}
	}
	if freeToPost.MatchString(path) || provider == "openai" && path == "/v1/moderations" {
		return Route{Free: true}
	}
	switch match := googlePath.FindStringSubmatch(path); {
	case match == nil:
	case strings.HasSuffix(match[2], "Content"):
		return Route{Format: Gemini, Model: match[1], Stream: strings.HasPrefix(match[2], "stream")}
	case strings.HasSuffix(path, "/publishers/anthropic/models/"+match[1]+":"+match[2]):
		return Route{Format: Anthropic, Model: match[1], Stream: strings.HasPrefix(match[2], "stream")}
	}
	return Route{}
}

const maxPath = 2048

// CheckPath refuses a path that some server could resolve to another route than
// its text suggests. Send the decoded path on, never the guest's spelling of it.
func CheckPath(u *url.URL) error {
	odd := func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`\%;?#`, c) }
	switch enclosed := u.Path + "/"; {
	case len(u.Path) > maxPath:
		return errors.New("the path is too long")
	case strings.Contains(enclosed, "/./"), strings.Contains(enclosed, "/../"), strings.Contains(u.Path, "//"):
		return errors.New("the path has a dot segment or a doubled slash")
	case strings.ContainsFunc(u.Path, odd), strings.Contains(strings.ToLower(u.RawPath), "%2f"):
		return errors.New("the path has an escaped slash or a character that no route has")
	}
	return nil
}

// CheckQuery refuses parameters that change the method, or that make Google
// leave the usage out of a reply or write it in another form.
func CheckQuery(route Route, query url.Values) error {
	for name, values := range query {
		switch {
		case name == "alt" || name == "$alt":
			form, _, _ := strings.Cut(values[0], ";")
			if route.Format != 0 && (len(values) > 1 || cmp.Or(form, "json") != "json" && form != "sse") {
				return errors.New("the alt parameter must be json or sse")
			}
		case strings.HasPrefix(name, "$"), strings.EqualFold(name, "_method"):
			return errors.New("the query has a system parameter that is not supported")
		case route.Format != 0 && (name == "fields" || name == "callback"),
			route.Format == Gemini && name != "key" && name != "access_token" && name != "prettyPrint":
			return errors.New("the query has a parameter that could change the call or hide its usage")
		}
	}
	return nil
}
