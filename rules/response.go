package rules

import (
	"cmp"
	"maps"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
	"github.com/weir/weir/rules/yamldoc"
)

// placeholder is {name}, or {name*TEXT} for TEXT that many times.
var placeholder = lazy.Regexp(`\{([a-z_]+)(?:\*([^{}]+))?\}`)

// No placeholder gives text that a guest chose, so none needs escaping.
var placeholders = map[string]func(*events.Decision, *events.Figures) string{
	"limit":   func(_ *events.Decision, f *events.Figures) string { return f.Limit },
	"current": func(_ *events.Decision, f *events.Figures) string { return plain(f.Current) },
	"max":     func(_ *events.Decision, f *events.Figures) string { return plain(f.Max) },
	"retry_after": func(d *events.Decision, _ *events.Figures) string {
		return strconv.FormatInt((d.RetryAfterMS+999)/1000, 10)
	},
	"retry_after_ms": func(d *events.Decision, _ *events.Figures) string { return strconv.FormatInt(d.RetryAfterMS, 10) },
}

const maxResponseText, maxRepeats = 8192, 64

func plain(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

// Respond is the rule's response to a refusal that it caused, or nil if it has none.
func (r *Rule) Respond(d *events.Decision, cause *events.Match) *events.Response {
	if r.response == nil {
		return nil
	}
	figures := cmp.Or(cause.Figures, &events.Figures{})
	out := &events.Response{RCode: r.response.RCode, Status: r.response.Status, Body: fill(r.response.Body, d, figures), Headers: maps.Clone(r.response.Headers)}
	for name, value := range out.Headers {
		out.Headers[name] = fill(value, d, figures)
	}
	return out
}

func fill(text string, d *events.Decision, figures *events.Figures) string {
	return placeholder.Compiled().ReplaceAllStringFunc(text, func(written string) string {
		parts := placeholder.FindStringSubmatch(written)
		value := placeholders[parts[1]](d, figures)
		if parts[2] == "" {
			return value
		}
		times, _ := strconv.ParseFloat(value, 64)
		return strings.Repeat(parts[2], int(min(max(times, 0), maxRepeats)))
	})
}

func readResponse(n *yamldoc.Node) *events.Response {
	if n == nil {
		return nil
	}
	f, _ := n.Fields("a response", "status", "body", "headers", "rcode")
	status, _ := f["status"].Whole(400, 599)
	r := &events.Response{Status: int(status), Body: template(f["body"]), Headers: map[string]string{}}
	r.RCode, _ = yamldoc.Enum(f["rcode"], "rcode", events.Refused, events.NXDomain)
	for key, value := range f["headers"].Entries() {
		name, _ := key.Text()
		text := template(value)
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(text) {
			key.Errorf("this is not a valid HTTP header")
		}
		r.Headers[textproto.CanonicalMIMEHeaderKey(name)] = text
	}
	if sample := placeholder.ReplaceAllString(r.Body, "0"); r.Headers["Content-Type"] == "" && strings.HasPrefix(sample, "{") && jsontext.Value(sample).IsValid() {
		r.Headers["Content-Type"] = "application/json"
	}
	return r
}

func template(n *yamldoc.Node) string {
	text, _ := n.Text()
	if len(text) > maxResponseText {
		n.Errorf("this is %d bytes long; the most is %d", len(text), maxResponseText)
	}
	for _, parts := range placeholder.Compiled().FindAllStringSubmatch(text, -1) {
		if placeholders[parts[1]] == nil {
			n.Errorf("unknown placeholder {%s}%s", parts[1], yamldoc.Suggest(parts[1], slices.Sorted(maps.Keys(placeholders))))
		}
	}
	return text
}
