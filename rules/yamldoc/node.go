package yamldoc

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// Kind is the form of a value.
type Kind int

// The kinds. A block scalar (| or >) is Quoted.
const (
	Empty Kind = iota
	Plain
	Quoted
	List
	Mapping
)

// Node is one value in a file. Its methods read it as some type and report a
// problem when it is not one. A nil Node is an absent value: it reads as zero
// and reports nothing.
type Node struct {
	src     *source
	at      position
	kind    Kind
	items   []*Node
	entries []entry
	size    int  // the values under it, with aliases expanded
	bad     bool // its problem has been reported

	// text is a scalar's value, and masked is that before the environment is read.
	text, masked string
	splices      []splice
	fromEnv      bool // the scalar is one reference and nothing else
	block        bool
}

type entry struct{ key, value *Node }

// Kind returns the value's form.
func (n *Node) Kind() Kind {
	if n == nil {
		return Empty
	}
	return n.kind
}

// Problem describes a mistake at the character of a scalar's text with the
// given index, or at the value as a whole when index is negative. It reports
// nothing.
func (n *Node) Problem(index int, message string) Problem {
	return n.src.problem(n.locate(n.written(index)), message)
}

// WithText is a value that stands where n does, for reading a part of n's text.
func (n *Node) WithText(text string) *Node {
	part := *n
	part.text = text
	return &part
}

// Errorf reports a problem with the value.
func (n *Node) Errorf(format string, args ...any) {
	if n != nil && !n.bad {
		n.src.errorf(n.locate(-1), format, args...)
	}
}

// locate finds the character at index in the masked text.
func (n *Node) locate(index int) position {
	at := n.at
	switch {
	case n.kind == Plain:
		at = n.src.start(at, n.masked)
	case n.kind != Quoted || index < 0:
		return at
	case n.block:
		at = position{at.line + 1, 1}
	default:
		at.column++
	}
	if index < 0 {
		return at
	}
	return n.src.follow(at, []rune(n.masked), index)
}

func (n *Node) mismatch(want string) {
	found := map[Kind]string{Empty: "nothing", List: "a list", Mapping: "a mapping"}[n.kind]
	if found == "" {
		found = fmt.Sprintf("%q", clip(n.text))
	}
	// Under braces the parser takes the a:80 of [a:80] for a key and a value.
	if len(n.entries) == 1 {
		found += " (a value with a colon in it needs quotes)"
	}
	n.Errorf("expected %s, found %s", want, found)
}

// Text returns a scalar as it is written, whatever YAML would take it for.
func (n *Node) Text() (string, bool) { return n.scalar("a single value") }

func (n *Node) scalar(want string) (string, bool) {
	if n == nil || n.bad {
		return "", false
	}
	if n.kind != Plain && n.kind != Quoted {
		n.mismatch(want)
		return "", false
	}
	return n.text, true
}

// Items returns the values of a list. Any other value is a list of itself. An
// item that is one reference to the environment is split at its commas.
func (n *Node) Items() []*Node {
	if n == nil {
		return nil
	}
	written := n.items
	if n.kind != List {
		written = []*Node{n}
	}
	items := make([]*Node, 0, len(written))
	for _, item := range written {
		if !item.fromEnv || item.bad {
			items = append(items, item)
			continue
		}
		for text := range strings.SplitSeq(item.text, ",") {
			part := *item
			if part.text, part.fromEnv = strings.TrimSpace(text), false; part.text != "" {
				items = append(items, &part)
			}
		}
	}
	return items
}

// Entries yields the keys and values of a mapping, in order.
func (n *Node) Entries() iter.Seq2[*Node, *Node] {
	return func(yield func(key, value *Node) bool) {
		if n == nil {
			return
		}
		if n.kind != Mapping {
			n.mismatch("a mapping (key: value)")
		}
		for _, e := range n.entries {
			if !yield(e.key, e.value) {
				return
			}
		}
	}
}

// Fields returns the values of a mapping by key, and reports each key that is
// not among known, or that has no value. What is the mapping's name in
// messages. Keys that start with x- are left to the author, as a place for
// anchors. Complete is false when a key was lost, so that the caller need not
// also report it as missing.
func (n *Node) Fields(what string, known ...string) (fields map[string]*Node, complete bool) {
	fields, complete = map[string]*Node{}, n.Kind() == Mapping
	for key, value := range n.Entries() {
		switch name := key.text; {
		case slices.Contains(known, name) && (value.kind != Empty || value.bad):
			fields[name] = value
			continue
		case strings.HasPrefix(name, "x-"):
			continue
		case slices.Contains(known, name):
			key.Errorf("%s has no value", name)
		case value.kind == Empty && strings.Contains(name, ")"):
			key.Errorf("a comma cuts this expression in two; put it in single quotes")
		case value.kind == Empty && name != "" && isDigit(name[0]):
			key.Errorf("a comma cuts this number in two; write 1000 or 1_000, and 0.5 for a half")
		default:
			key.Errorf("unknown key %q in %s%s", clip(name), what, Suggest(name, known))
		}
		complete = false
	}
	return fields, complete
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
