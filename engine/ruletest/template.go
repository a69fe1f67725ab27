package ruletest

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
	"github.com/weir/weir/rules/yamldoc"
)

// template is an event as JSON, with placeholders in its strings.
type template struct {
	node *yamldoc.Node
	json string
}

var (
	placeholder     = lazy.Regexp(`\{(i|i%[1-9]\d{0,8}|random:[1-9]\d{0,4})\}`)
	nearPlaceholder = lazy.Regexp(`\{ *(i|n|index|i *%[^{}]*|rand(om)?\b[^{}]*) *\}`)
)

// newRandom always gives the same sequence.
func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func (l *loader) template(n *yamldoc.Node) template {
	before := len(l.problems)
	for key := range n.Entries() {
		if name, _ := key.Text(); name == "time" {
			key.Errorf("the test's clock gives an event its time; use start, wait and every")
		}
	}
	t := template{node: n, json: string(appendJSON(nil, n, false))}
	if len(l.problems) > before {
		return t
	}
	ev, err := t.event(1, newRandom())
	if err == nil {
		ev.Time = defaultStart
		err = ev.Normalize()
	}
	if err != nil {
		n.Errorf("bad event: %v", err)
	}
	return t
}

func (t template) event(round int64, random *rand.Rand) (*events.SecurityEvent, error) {
	return events.Parse([]byte(placeholder.Compiled().ReplaceAllStringFunc(t.json, func(found string) string {
		name := strings.Trim(found, "{}")
		if digits, ok := strings.CutPrefix(name, "random:"); ok {
			length, _ := strconv.Atoi(digits)
			return randomText(random, length)
		}
		if digits, ok := strings.CutPrefix(name, "i%"); ok {
			modulus, _ := strconv.ParseInt(digits, 10, 64)
			return strconv.FormatInt(round%modulus, 10)
		}
		return strconv.FormatInt(round, 10)
	})))
}

func randomText(random *rand.Rand, length int) string {
	const base32 = "abcdefghijklmnopqrstuvwxyz234567"
	text := make([]byte, length)
	for i := range text {
		text[i] = base32[random.Uint64()%uint64(len(base32))]
	}
	return string(text)
}

// appendJSON writes scalars as strings, which an event's numbers may be, so that
// vm: 1 and bytes: 1_000 both work. Where typed is set, as it is in a tool's
// arguments, an unquoted number, true, false or null keeps its type.
func appendJSON(out []byte, n *yamldoc.Node, typed bool) []byte {
	switch n.Kind() {
	case yamldoc.Mapping:
		out = append(out, '{')
		for key, value := range n.Entries() {
			name, _ := key.Text()
			if value.Kind() == yamldoc.Empty && placeholder.MatchString("{"+name+"}") {
				key.Errorf("YAML takes {%s} for a mapping; put it in quotes", name)
			}
			out = append(appendJSON(out, key, false), ':')
			out = append(appendJSON(out, value, typed || name == "arguments" || name == "estimated"), ',')
		}
		return closeWith(out, '}')
	case yamldoc.List:
		out = append(out, '[')
		for _, item := range n.Items() {
			out = append(appendJSON(out, item, typed), ',')
		}
		return closeWith(out, ']')
	case yamldoc.Empty:
		return append(out, "null"...)
	default:
		return appendScalar(out, n, typed)
	}
}

func closeWith(out []byte, bracket byte) []byte {
	if out[len(out)-1] == ',' {
		out = out[:len(out)-1]
	}
	return append(out, bracket)
}

func appendScalar(out []byte, n *yamldoc.Node, typed bool) []byte {
	text, _ := n.Text()
	if wrong := nearPlaceholder.Compiled().FindString(placeholder.ReplaceAllString(text, "")); wrong != "" {
		n.Errorf("unknown placeholder %s (choose from {i}, {i%%N}, {random:N})", wrong)
	}
	if literal := strings.ToLower(text); typed && n.Kind() == yamldoc.Plain && jsontext.Value(literal).IsValid() {
		return append(out, literal...)
	}
	// The text is valid UTF-8, which is all that could go wrong.
	out, _ = jsontext.AppendQuote(out, text)
	return out
}
