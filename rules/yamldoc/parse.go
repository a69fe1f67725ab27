// Package yamldoc reads the YAML of rule files and rule tests into a tree whose
// every value knows its place in the file.
//
// It promises that nothing in a file is silently ignored, that the environment
// can change a value but never the structure around it, and that a file beyond
// its limits is refused before much work is done on it.
package yamldoc

import (
	"errors"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// Parse returns the root of each document in a file. Its problems, and those
// that its nodes report later, are appended to problems. With a nil lookupEnv
// the file does not see the environment, and references take their defaults.
func Parse(name string, data []byte, lookupEnv func(string) (string, bool), problems *Problems) []*Node {
	s := &source{name: name, lookupEnv: lookupEnv, problems: problems}
	text, ok := s.decode(data)
	if ok {
		text, ok = s.mask(text)
	}
	if !ok || !s.fewEnoughMarks(text) {
		return nil
	}
	var roots []*Node
	b := builder{src: s}
	all := lexer.Tokenize(text + "\n")
	s.findMisleading(text, all)
	for _, tokens := range documents(all) {
		if !s.withinBounds(tokens) {
			continue
		}
		file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
		if err != nil {
			s.syntaxError(err)
			continue
		}
		for _, doc := range file.Docs {
			b.anchors = map[string]*Node{}
			root := b.build(doc.Body)
			if b.expansion > maxExpansion {
				return nil
			}
			roots = append(roots, root)
		}
	}
	if len(roots) == 0 && s.reported == 0 {
		s.errorf(position{}, "the file is empty")
	}
	return roots
}

// documents cuts tokens at the document markers, and drops comments and
// directives. Left to itself the parser loses all that follows an empty document.
func documents(tokens token.Tokens) []token.Tokens {
	docs := []token.Tokens{nil}
	directive := 0 // the line of the latest one
	for _, t := range tokens {
		switch {
		case t.Type == token.DocumentHeaderType || t.Type == token.DocumentEndType:
			docs = append(docs, nil)
		case t.Type == token.DirectiveType && len(docs[len(docs)-1]) == 0:
			directive = t.Position.Line
		case t.Type != token.CommentType && t.Position.Line != directive:
			docs[len(docs)-1] = append(docs[len(docs)-1], t)
		}
	}
	return slices.DeleteFunc(docs, func(doc token.Tokens) bool { return len(doc) == 0 })
}

func (s *source) syntaxError(err error) {
	syntax, ok := errors.AsType[yaml.Error](err)
	if !ok {
		s.errorf(position{}, "bad YAML: %v", err)
		return
	}
	at, message := positionOf(syntax.GetToken()), syntax.GetMessage()
	switch {
	case at.line >= 1 && at.line <= len(s.lines) && strings.HasPrefix(strings.TrimLeft(s.lines[at.line-1], " "), "\t"):
		message = "a tab cannot indent a line; use spaces"
	case strings.Contains(message, "not allowed in this context"), strings.Contains(message, "must be specified"):
		message += " (check the indentation and the brackets, and put an expression in single quotes)"
	}
	s.errorf(at, "bad YAML: %s", message)
}

// builder turns the parser's tree into Nodes. An alias shares its anchor's Node,
// and is charged for all that a reader will find under it.
type builder struct {
	src       *source
	anchors   map[string]*Node
	expansion int
}

func (b *builder) build(from ast.Node) *Node {
	n := &Node{src: b.src, size: 1}
	if from == nil {
		return n
	}
	n.at = positionOf(from.GetToken())
	switch from := from.(type) {
	case *ast.AnchorNode:
		n = b.build(from.Value)
		b.anchors[from.Name.GetToken().Value] = n
	case *ast.AliasNode:
		return b.alias(n, from.Value.GetToken().Value)
	case *ast.MappingNode:
		b.mapping(n, from.Values)
	case *ast.MappingValueNode:
		b.mapping(n, []*ast.MappingValueNode{from})
	case *ast.SequenceNode:
		n.kind = List
		for _, value := range from.Values {
			item := b.build(value)
			n.items, n.size = append(n.items, item), n.size+item.size
		}
	case *ast.NullNode:
	case *ast.LiteralNode:
		n.block = true
		n.setScalar(Quoted, from.Value.Value)
	default:
		t, kind := from.GetToken(), Plain
		if t.Type == token.SingleQuoteType || t.Type == token.DoubleQuoteType {
			kind = Quoted
		}
		n.setScalar(kind, t.Value)
	}
	return n
}

func (n *Node) setScalar(kind Kind, masked string) {
	n.kind, n.masked = kind, masked
	n.expand()
	n.size += len(n.text) / bytesPerValue
}

func (b *builder) alias(n *Node, name string) *Node {
	target := b.anchors[name]
	switch {
	case target == nil:
		n.Errorf("no anchor &%s comes before this alias; if it is not meant as one, put the value in quotes", clip(name))
	case b.expansion <= maxExpansion:
		if b.expansion += target.size; b.expansion <= maxExpansion {
			return target
		}
		n.Errorf("the aliases in this file stand for more than %d values; share long lists through lists", maxExpansion)
	}
	n.bad = true
	return n
}

func (b *builder) mapping(n *Node, pairs []*ast.MappingValueNode) {
	n.kind = Mapping
	seen := make(map[string]*Node, len(pairs))
	var merged []entry
	for i, pair := range pairs {
		if i == 0 {
			n.at = positionOf(pair.Key.GetToken())
		}
		if pair.Key.IsMergeKey() {
			value := b.build(pair.Value)
			merged, n.size = append(merged, mergeable(value)...), n.size+value.size
			continue
		}
		key, value := b.build(pair.Key), b.build(pair.Value)
		n.size += key.size + value.size
		if value.kind == Empty && !value.bad {
			value.at = key.at
		}
		name, ok := key.Text()
		if first := seen[name]; ok && first != nil {
			key.Errorf("%s is given twice; the first is on line %d", clip(name), first.at.line)
		} else if ok {
			seen[name], n.entries = key, append(n.entries, entry{key, value})
		}
	}
	for _, e := range merged {
		if seen[e.key.text] == nil {
			seen[e.key.text], n.entries = e.key, append(n.entries, e)
		}
	}
}

// mergeable returns the entries that a merge key brings, strongest first.
func mergeable(value *Node) []entry {
	var entries []entry
	for _, item := range value.Items() {
		if item.kind != Mapping {
			item.Errorf("<< takes a mapping, or a list of them")
		}
		entries = append(entries, item.entries...)
	}
	return entries
}
