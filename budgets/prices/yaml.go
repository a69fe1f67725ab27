package prices

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"golang.org/x/text/unicode/norm"
)

const maxOverridesBytes, maxProblems = 1 << 20, 20

// yamlFile reads YAML strictly and collects what is wrong with it. Scalars are
// taken as they were written, so no price passes through a float.
type yamlFile struct {
	name     string
	problems []error
}

// parseYAML returns no root if the file is not one YAML document.
func parseYAML(name, text string) (y *yamlFile, root ast.Node) {
	y = &yamlFile{name: name}
	if len(text) > maxOverridesBytes {
		y.failAt(1, "the file is larger than %d MiB", maxOverridesBytes>>20)
		return y, nil
	}
	// NFKC makes full-width letters and no-break spaces the plain ones that they look like.
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(norm.NFKC.String(text))
	file, err := parser.ParseBytes([]byte(text), 0)
	if bad, ok := errors.AsType[yaml.Error](err); ok && bad.GetToken() != nil {
		y.failAt(bad.GetToken().Position.Line, "%s", bad.GetMessage())
		return y, nil
	} else if err != nil {
		y.failAt(1, "%v", err)
		return y, nil
	}
	for _, doc := range file.Docs {
		if _, directive := doc.Body.(*ast.DirectiveNode); doc.Body == nil || directive {
			continue
		}
		if root != nil {
			y.fail(doc.Body, "a second YAML document starts here; keep all prices in one")
			return y, nil
		}
		root = doc.Body
	}
	if root == nil {
		y.failAt(1, "the file is empty (write models: [] if that is meant)")
	}
	return y, root
}

func (y *yamlFile) err() error { return errors.Join(y.problems[:min(len(y.problems), maxProblems)]...) }

func (y *yamlFile) place(n ast.Node) string {
	return fmt.Sprintf("%s:%d", y.name, n.GetToken().Position.Line)
}

func (y *yamlFile) fail(n ast.Node, format string, args ...any) {
	y.failAt(n.GetToken().Position.Line, format, args...)
}

func (y *yamlFile) failAt(line int, format string, args ...any) {
	y.problems = append(y.problems, fmt.Errorf("%s:%d: %s", y.name, line, fmt.Sprintf(format, args...)))
}

func (y *yamlFile) wrongKind(n ast.Node, what, want string) {
	switch n.(type) {
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode, *ast.MergeKeyNode:
		y.fail(n, "anchors, aliases and tags are not supported; write the value out, and quote a name that starts with *")
	case *ast.NullNode:
		y.fail(n, "%s has no value", what)
	default:
		y.fail(n, "%s must be %s", what, want)
	}
}

func (y *yamlFile) list(n ast.Node, what string) []ast.Node {
	if list, ok := n.(*ast.SequenceNode); ok {
		return list.Values
	}
	y.wrongKind(n, what, "a list")
	return nil
}

func (y *yamlFile) pairs(n ast.Node, what string) []*ast.MappingValueNode {
	if mapping, ok := n.(*ast.MappingNode); ok {
		return mapping.Values
	}
	y.wrongKind(n, what, "a mapping of keys to values")
	return nil
}

// mapping returns nil if n is not a mapping.
func (y *yamlFile) mapping(n ast.Node, what string, keys ...string) map[string]ast.Node {
	pairs := y.pairs(n, what)
	if _, ok := n.(*ast.MappingNode); !ok {
		return nil
	}
	fields := map[string]ast.Node{}
	for _, pair := range pairs {
		switch key := y.text(pair.Key, "a key"); {
		case key == "":
		case !slices.Contains(keys, key):
			y.fail(pair.Key, "unknown key %.40q in %s (%s)", key, what, suggest(key, keys))
		case fields[key] != nil:
			y.fail(pair.Key, "%s has %s twice", what, key)
		default:
			fields[key] = pair.Value
		}
	}
	return fields
}

func suggest(key string, keys []string) string {
	distance := func(to string) int { return levenshtein.ComputeDistance(strings.ToLower(key), to) }
	if nearest := slices.MinFunc(keys, func(a, b string) int { return distance(a) - distance(b) }); distance(nearest) <= 2 {
		return "did you mean " + nearest + "?"
	}
	return "the keys are " + strings.Join(keys, ", ")
}

// identifier is text that must equal what an event says. A stray mark at its end
// would leave a price silently unused.
func (y *yamlFile) identifier(n ast.Node, what string) string {
	text := y.text(n, what)
	if strings.TrimRight(text, ".,;") != text || strings.Contains(text, ", ") {
		y.fail(n, "%s %.60q has stray punctuation; give one %[1]s, exactly as calls spell it", what, text)
	}
	return text
}

// text returns "" if n is not a scalar that can be a key, a name or a number.
func (y *yamlFile) text(n ast.Node, what string) string {
	switch n.(type) {
	case *ast.StringNode, *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode, *ast.InfinityNode, *ast.NanNode:
	default:
		y.wrongKind(n, what, "a single value")
		return ""
	}
	text := strings.TrimSpace(n.GetToken().Value)
	// A word processor's quotes or dashes would make a name that matches nothing.
	odd := strings.IndexFunc(text, func(r rune) bool {
		return !unicode.IsPrint(r) || r >= utf8.RuneSelf && !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
	})
	switch {
	case text == "":
		y.fail(n, "%s has no value", what)
	case odd >= 0:
		r, _ := utf8.DecodeRuneInString(text[odd:])
		y.fail(n, "%s has the character %#U; retype it as plain text", what, r)
		return ""
	}
	return text
}
