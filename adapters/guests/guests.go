// Package guests tells the VMs of a host apart, by a file that maps source
// addresses and proxy tokens to a VM and a profile.
//
// It promises that a guest the file does not name is unknown, and that a file
// with a mistake changes nothing.
package guests

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

const maxFile, maxNesting = 4 << 20, 64

// Map is an [adapters.Identifier] whose contents can be replaced while it is in
// use. The zero value knows nobody.
type Map struct{ current atomic.Pointer[index] }

type index struct {
	byToken  map[[sha256.Size]byte]adapters.Identity
	bySource map[netip.Prefix]adapters.Identity
	lengths  []int // of the prefixes, longest first
}

// Identify goes by the token if it is a known one, and otherwise by the narrowest
// range that holds the source.
func (m *Map) Identify(source netip.Addr, token string) (adapters.Identity, bool) {
	x := m.current.Load()
	if x == nil {
		return adapters.Identity{}, false
	}
	if token != "" {
		if id, known := x.byToken[sha256.Sum256([]byte(token))]; known {
			return id, true
		}
	}
	for _, bits := range x.lengths {
		prefix, _ := source.Unmap().Prefix(bits) // the zero prefix is in no map
		if id, known := x.bySource[prefix]; known {
			return id, true
		}
	}
	return adapters.Identity{}, false
}

// Load replaces the contents with a YAML file's, which errors call name. A guest
// without a profile gets the given one.
func (m *Map) Load(name string, r io.Reader, profile string) error {
	text, err := io.ReadAll(io.LimitReader(events.UTF8(r), maxFile+1))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	x, err := parse(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), profile)
	// The library's own message quotes the lines around, tokens and all.
	if bad, ok := errors.AsType[yaml.Error](err); ok && bad.GetToken() != nil {
		err = mistake{bad.GetToken().Position.Line, bad.GetMessage()}
	}
	if bad, ok := errors.AsType[mistake](err); ok {
		return fmt.Errorf("%s:%d: %s", name, bad.line, bad.message)
	} else if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	m.current.Store(x)
	return nil
}

type mistake struct {
	line    int
	message string
}

func (m mistake) Error() string { return m.message }

// word is a value as it was written, so that vm: 007 is not the number 7.
type word struct {
	text string
	line int
}

// words is one value or a list of them.
type words []word

func (w *words) UnmarshalYAML(n ast.Node) error {
	items := []ast.Node{n}
	if list, ok := n.(*ast.SequenceNode); ok {
		items = list.Values
	}
	for _, item := range items {
		line := item.GetToken().Position.Line
		switch item.(type) {
		case *ast.StringNode, *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode:
			*w = append(*w, word{strings.TrimSpace(item.GetToken().Value), line})
		default:
			return mistake{line, "a plain value belongs here; put an IPv6 address in quotes"}
		}
	}
	return nil
}

type guest struct {
	VM      words `yaml:"vm"`
	Profile words `yaml:"profile"`
	Source  words `yaml:"source"`
	Token   words `yaml:"token"`
}

func parse(text []byte, profile string) (*index, error) {
	switch {
	case len(text) > maxFile:
		return nil, fmt.Errorf("the file is larger than the limit of %d bytes", maxFile)
	case !utf8.Valid(text):
		return nil, errors.New("the file is not text; save it as UTF-8")
	case nesting(text) > maxNesting:
		return nil, fmt.Errorf("the file is nested deeper than the limit of %d levels", maxNesting)
	}
	// The decoder panics on a tagged value where it expects a list.
	for _, t := range lexer.Tokenize(string(text)) {
		if t.Type == token.TagType {
			return nil, mistake{t.Position.Line, "a YAML tag has no meaning here; put a value that starts with ! in quotes"}
		}
	}
	var file struct {
		Guests *[]guest `yaml:"guests"`
	}
	dec := yaml.NewDecoder(bytes.NewReader(text), yaml.Strict())
	if err := dec.Decode(&file); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if file.Guests == nil {
		return nil, errors.New("the file has no guests list; write guests: [] for a host with no VMs")
	}
	if !errors.Is(dec.Decode(new(struct{})), io.EOF) {
		return nil, errors.New("the file has a second YAML document")
	}
	x := &index{byToken: map[[sha256.Size]byte]adapters.Identity{}, bySource: map[netip.Prefix]adapters.Identity{}}
	for i, g := range *file.Guests {
		if err := x.add(i, g, profile); err != nil {
			return nil, err
		}
	}
	slices.Sort(x.lengths)
	x.lengths = slices.Compact(x.lengths)
	slices.Reverse(x.lengths)
	return x, nil
}

func nesting(text []byte) (deepest int) {
	depth := 0
	for _, c := range text {
		switch c {
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(depth-1, 0)
		}
		deepest = max(deepest, depth)
	}
	return deepest
}

func (x *index) add(i int, g guest, profile string) error {
	all := slices.Concat(g.VM, g.Profile, g.Source, g.Token)
	switch {
	case len(all) == 0:
		return fmt.Errorf("guest %d is empty", i+1)
	case len(g.VM) != 1 || len(g.Profile) > 1:
		return mistake{all[0].line, "a guest needs one vm, and takes one profile"}
	case len(g.Source)+len(g.Token) == 0:
		return mistake{all[0].line, "a guest needs a source or a token"}
	}
	for _, w := range all {
		if w.text == "" || len(w.text) > 256 {
			return mistake{w.line, "a value must be 1 to 256 bytes long"}
		}
	}
	id := adapters.Identity{VM: g.VM[0].text, Profile: cmp.Or(append(g.Profile, word{})[0].text, profile)}
	for _, token := range g.Token {
		digest := sha256.Sum256([]byte(token.text))
		if other, taken := x.byToken[digest]; taken {
			return mistake{token.line, "this token is already that of " + other.VM}
		}
		x.byToken[digest] = id
	}
	for _, source := range g.Source {
		prefix, err := adapters.ParseRange(source.text)
		if err != nil {
			return mistake{source.line, err.Error()}
		}
		if other, taken := x.bySource[prefix]; taken {
			return mistake{source.line, source.text + " is already the source of " + other.VM}
		}
		x.bySource[prefix], x.lengths = id, append(x.lengths, prefix.Bits())
	}
	return nil
}
