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
	"iter"
	"net/http"
	"net/url"
	"strings"

	"github.com/weir/weir/events/lazy"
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
	anyPrefix = `(?:/[\w.-]+)*?`
	// deployment is a prefix that may choose the model, as at Azure.
	deployment = anyPrefix + `(?:/(?:deployments|engines)/(?P<model>[\w.-]+))?`
	id         = `[\w.-]+`
)

// route is the paths at which a format is posted.
type route struct {
	// exact may have groups named model and stream.
	exact *lazy.Pattern
	// alike matches whatever a lenient server might take for the route.
	alike *lazy.Pattern
	// except matches the paths that are something else after all.
	except *lazy.Pattern
}

func at(prefix, ending string) route {
	return route{exact: whole(prefix + ending), alike: lazy.Regexp(`(?i)` + anyModel.Replace(ending) + `(?:\.\w*)?/?$`)}
}

// anyModel loosens the names of models in a pattern, for a server that takes more of them.
var anyModel = strings.NewReplacer(bedrockModel, `.+`, `[\w.@-]`, `[^/]`)

func (r route) unless(pattern string) route {
	r.except = whole(pattern)
	return r
}

func (r route) match(f Format, path string) Route {
	match := r.exact.FindStringSubmatch(path)
	if match == nil {
		return Route{}
	}
	group := func(name string) string {
		if i := r.exact.Compiled().SubexpIndex(name); i >= 0 {
			return match[i]
		}
		return ""
	}
	return Route{Format: f, Model: group("model"), Stream: group("stream") != ""}
}

// Classify returns the route of a decoded path that [CheckPath] accepts.
func Classify(provider, method, path string) Route {
	p, path := providerNamed(provider), singleSlashes(path)
	if matches(p.freeHere, method+" "+path) {
		return Route{Free: true}
	}
	if method == http.MethodPost {
		for f, r := range routesAt(path) {
			if found := r.match(f, path); found.Format != 0 {
				return found
			}
		}
	}
	return Route{Free: p.billsNothing(method, path) && !Metered(path)}
}

// Metered reports whether a server might take a path, by whatever method, for
// that of a metered call. Such a request must never pass without a hold.
func Metered(path string) bool {
	path = singleSlashes(path)
	for _, r := range routesAt(path) {
		if r.alike.MatchString(path) {
			return true
		}
	}
	return false
}

// routesAt yields the routes that are metered for any model, and do not rule a path out.
func routesAt(path string) iter.Seq2[Format, route] {
	return func(yield func(Format, route) bool) {
		for f := Chat; int(f) < len(formats); f++ {
			for _, r := range formats[f].routes {
				if formats[f].byToken == nil && !matches(r.except, path) && !yield(f, r) {
					return
				}
			}
		}
	}
}

func singleSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

const maxPath = 2048

// arnInPath is the one place where a slash may be escaped.
var arnInPath = whole(`/model/arn(?::|%3[Aa])[^/]+/[a-z-]+`)

// CheckPath refuses a path that some server could resolve to another route than
// its text suggests. One that it accepts can be sent on as it is spelt.
func CheckPath(u *url.URL) error {
	odd := func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`\%;?#`, c) }
	switch enclosed, spelt := u.Path+"/", u.EscapedPath(); {
	case len(u.Path) > maxPath:
		return errors.New("the path is too long")
	case strings.Contains(enclosed, "/./"), strings.Contains(enclosed, "/../"):
		return errors.New("the path has a dot segment")
	case strings.ContainsFunc(u.Path, odd), strings.Contains(strings.ToLower(spelt), "%2f") && !arnInPath.MatchString(spelt):
		return errors.New("the path has an escaped slash or a character that no route has")
	}
	return nil
}

// Target returns where a request goes: under the upstream, with its path and
// query spelt as they were sent.
func Target(provider string, upstream, sent *url.URL) *url.URL {
	base, spelt := strings.TrimSuffix(upstream.Path, "/"), strings.TrimSuffix(upstream.EscapedPath(), "/")
	if matches(providerNamed(provider).unversioned, sent.Path) && !strings.HasSuffix(base, "/v1") {
		base, spelt = base+"/v1", spelt+"/v1"
	}
	return &url.URL{Scheme: upstream.Scheme, Host: upstream.Host, Path: base + sent.Path, RawPath: spelt + sent.EscapedPath(), RawQuery: sent.RawQuery}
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
			route.Format.Dialect() == Gemini && name != "key" && name != "access_token" && name != "prettyPrint":
			return errors.New("the query has a parameter that could change the call or hide its usage")
		}
	}
	return nil
}
