package events

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events/lazy"
)

const (
	redacted = "[redacted]"
	// maxKept is the longest text that is kept. Longer text is more likely a
	// prompt or a file than a command.
	maxKept = 512
	// maxKeptValues bounds how many of a tool call's arguments are kept.
	maxKeptValues = 64
)

const secretWords = `pass(?:w(?:or)?d|phrase|code)?|pwd|secrets?|tokens?|key|auth(?:orization)?|credentials?|cookies?|session|signature|bearer|jwt|otp|pin|dsn`

var (
	// secretName matches the names whose values are secrets, and proseName those
	// whose values are prompts, replies or file contents.
	secretName = lazy.Regexp(`(?i)passw|secret|token|credential|cookie|authoriz|private|api.?key|(?:^|[^a-z])(?:` + secretWords + `)(?:$|[^a-z])`)
	proseName  = lazy.Regexp(`(?i)prompt|instruction|(?:^|[^a-z])(?:contents?|text|body|messages?|input|data|reply|response|question|(?:old|new)_(?:string|str|source))(?:$|[^a-z])`)
	hump       = lazy.Regexp(`([a-z0-9])([A-Z])`)

	// In each of these the first group is kept and the rest is a secret.
	secretShapes = []*lazy.Pattern{
		lazy.Regexp(`(?s)()-----BEGIN [A-Z ]*PRIVATE KEY.*`),
		lazy.Regexp(`(?i)(\b(?:bearer|basic) +)[a-z0-9._~+/=-]{6,}`),
		lazy.Regexp(`(://[^/\s:@]*:)[^/\s@]+`),
		lazy.Regexp(`(://[^\s?"']*\?)[^\s"']+`),
		lazy.Regexp(`(?i)((?:` + secretWords + `)["']?\s*[=:]\s*)(?:"[^"]*"|'[^']*'|(?:(?:bearer|basic|token) +)?[^\s&"']+)`),
		lazy.Regexp(`(?i)(--[a-z-]*(?:` + secretWords + `)\s+)(?:"[^"]*"|'[^']*'|\S+)`),
		lazy.Regexp(`(\s(?:-u|--user)\s*["']?[^\s:]+:)\S+`),
	}
	// keyShape matches the API keys that carry their issuer's prefix.
	keyShape = lazy.Regexp(`\b(?:sk|pk|rk|gsk|ghp|gho|ghs|ghu|github_pat|glpat|xox[a-z]|hf|npm)[-_][A-Za-z0-9_-]{8,}|\b(?:AKIA|ASIA)[A-Z0-9]{12,}|\bAIza[\w-]{20,}|\beyJ[\w-]{8,}\.[\w.-]+`)
	longRun  = lazy.Regexp(`[A-Za-z0-9+_=]{24,}`)
)

// Redacted returns a copy that is fit for the ledger and the logs. Query values
// are removed. Paths, labels and tool arguments lose whatever looks like a
// secret by its name or its shape, and whatever looks like prose by its name or
// its length. The copy shares no memory that later changes to e would touch.
func (e *SecurityEvent) Redacted() *SecurityEvent {
	c := *e
	c.DNS, c.HTTP, c.WS, c.MCP = clone(e.DNS), clone(e.HTTP), clone(e.WS), clone(e.MCP)
	c.Model, c.Plugin, c.Signal, c.Net = clone(e.Model), clone(e.Plugin), clone(e.Signal), clone(e.Net)
	if c.Model != nil {
		c.Model.Cost, c.Model.Parts, c.Model.Fallbacks = clone(e.Model.Cost), slices.Clone(e.Model.Parts), slices.Clone(e.Model.Fallbacks)
	}
	c.Credential = Redact("credential", e.Credential)
	c.Labels = maps.Clone(e.Labels)
	for name, value := range c.Labels {
		c.Labels[name] = Redact("labels."+name, value)
	}
	if c.HTTP != nil {
		c.HTTP.Path, c.HTTP.Query = Redact("http.path", c.HTTP.Path), Redact("http.query", c.HTTP.Query)
		c.HTTP.RawPath = redactRawPath(c.HTTP.RawPath)
		if strings.HasPrefix(c.HTTP.Body, bodyDigestPrefix) {
			// A short body could be guessed from its digest.
			c.HTTP.Body = bodyDigestPrefix + redacted
		}
	}
	if c.MCP != nil && c.MCP.Arguments != nil {
		room := maxKeptValues
		c.MCP.Arguments = redactObject(c.MCP.Arguments, &room)
		if c.MCP.spelt != nil {
			c.MCP.spelt = redactObject(e.MCP.ExactArguments(), new(maxKeptValues))
		}
	}
	return &c
}

// redactRawPath gives up the escapes of a path in which they would hide a secret.
func redactRawPath(path string) string {
	if path == "" {
		return ""
	}
	decoded := percentDecode(path)
	if kept := redactText(decoded); kept != decoded {
		return kept
	}
	return redactText(path)
}

func clone[T any](body *T) *T {
	if body == nil {
		return nil
	}
	return new(*body)
}

// Redact is [SecurityEvent.Redacted] for one value, given the field or the
// expression that it came from, such as mcp.arguments.token.
func Redact(source, value string) string {
	switch {
	case value == "":
		return value
	case strings.Contains(source, "http.query"):
		return redactQuery(value)
	case strings.Contains(source, "arguments"), strings.Contains(source, "labels"):
		if isPrivate(source) {
			return redacted
		}
		return redactWhole(value)
	case strings.Contains(source, "http.path"):
		return redactText(value)
	case strings.Contains(source, "credential") && len(value) > 10:
		return keyShape.ReplaceAllString(value, redacted)
	default:
		return value
	}
}

// isPrivate reports whether a name, in any case style, is that of a secret or of prose.
func isPrivate(name string) bool {
	name = hump.ReplaceAllString(name, "${1}_${2}")
	return secretName.MatchString(name) || proseName.MatchString(name)
}

// redactWhole also looks inside text that is a map or a list as JSON.
func redactWhole(text string) string {
	var value any
	if len(text) > maxKept || !strings.HasPrefix(text, "{") && !strings.HasPrefix(text, "[") || json.Unmarshal([]byte(text), &value, keepNumbers) != nil {
		return redactText(text)
	}
	room := maxKeptValues
	data, _ := json.Marshal(redactValue(value, &room), json.Deterministic(true)) // it came from JSON
	return string(data)
}

func redactText(text string) string {
	if len(text) > maxKept {
		return fmt.Sprintf("[%d bytes]", len(text))
	}
	for _, shape := range secretShapes {
		text = shape.ReplaceAllString(text, "${1}"+redacted)
	}
	return longRun.Compiled().ReplaceAllStringFunc(keyShape.ReplaceAllString(text, redacted), func(run string) string {
		if strings.ContainsAny(run, "0123456789") {
			return redacted
		}
		return run
	})
}

func redactQuery(query string) string {
	var kept []string
	for pair := range strings.SplitSeq(query, "&") {
		if len(kept) == maxKeptValues {
			kept = append(kept, "…")
			break
		}
		if name, value, _ := strings.Cut(pair, "="); strings.Trim(value, "=") != "" {
			kept = append(kept, clip(redactText(name))+"="+redacted)
		} else {
			kept = append(kept, redacted)
		}
	}
	return strings.Join(kept, "&")
}

func redactObject(object map[string]any, room *int) map[string]any {
	out := map[string]any{}
	for i, name := range slices.Sorted(maps.Keys(object)) {
		if *room <= 0 {
			out["…"] = fmt.Sprintf("[%d more]", len(object)-i)
			break
		}
		value := object[name]
		// A header or a variable may be given as {"name": …, "value": …}.
		if isPrivate(name) || strings.EqualFold(name, "value") && namesAPrivateValue(object) {
			value = redacted
		}
		out[clip(redactText(name))] = redactValue(value, room)
	}
	return out
}

func namesAPrivateValue(object map[string]any) bool {
	for _, member := range []string{"name", "Name", "key", "Key"} {
		if name, ok := object[member].(string); ok && isPrivate(name) {
			return true
		}
	}
	return false
}

func redactValue(value any, room *int) any {
	*room--
	switch value := value.(type) {
	case nil, bool, float64, int, int64:
		return value
	case jsontext.Value:
		if len(value) > maxKept {
			return redacted
		}
		return value
	case string:
		return redactWhole(value)
	case map[string]any:
		return redactObject(value, room)
	case []any:
		out := []any{}
		for i, item := range value {
			if *room <= 0 {
				return append(out, fmt.Sprintf("[%d more]", len(value)-i))
			}
			// A command line given as a list puts a secret after its flag.
			if flag, ok := value[max(i-1, 0)].(string); ok && i > 0 && strings.HasPrefix(flag, "-") && secretName.MatchString(flag) {
				item = redacted
			}
			out = append(out, redactValue(item, room))
		}
		return out
	default:
		return redacted
	}
}
