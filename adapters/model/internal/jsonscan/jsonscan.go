// Package jsonscan picks a few values out of JSON that arrives in pieces. Its
// memory is fixed however long the document or any string in it is, which no
// token-based decoder can promise.
//
// It does not validate, and it compares names without unescaping them. That
// suits a provider's reply, and is wrong for anything that a guest wrote.
package jsonscan

import (
	"bytes"
	"strings"
)

// MaxValue is the size of the longest value that is captured. A longer one is skipped.
const MaxValue = 256 << 10

const maxName, maxDepth = 64, 32

// Paths says which values to report. A path is names joined by dots, and arrays
// are transparent: a.b is b in a, or in any element of a.
type Paths struct {
	children map[string]*Paths
	captured string
	measured bool
}

// Compile returns the paths whose values are captured, and those under which
// strings are measured. No path may lie below another.
func Compile(captured, measured []string) *Paths {
	root := new(Paths)
	for _, path := range captured {
		root.at(path).captured = path
	}
	for _, path := range measured {
		root.at(path).measured = true
	}
	return root
}

func (p *Paths) at(path string) *Paths {
	for name := range strings.SplitSeq(path, ".") {
		if p.children == nil {
			p.children = make(map[string]*Paths)
		}
		if p.children[name] == nil {
			p.children[name] = new(Paths)
		}
		p = p.children[name]
	}
	return p
}

// Visitor receives what a [Scanner] finds, in the document's order.
type Visitor interface {
	// Value is given a captured value, which is valid only during the call.
	Value(path string, value []byte)
	// Text is given the size in bytes of a further piece of a measured string.
	Text(size int)
	// End is called when a top-level object or array closes.
	End()
}

type container struct {
	paths  *Paths
	object bool
}

// Scanner scans a sequence of documents.
type Scanner struct {
	root    *Paths
	visitor Visitor

	// open are the containers that have wanted paths below them.
	open []container
	// member is what is wanted of the value after the latest name, or nil.
	member           *Paths
	wantName, inName bool
	// A leaf is a value that is captured, measured or skipped whole.
	inLeaf            bool
	leaf              Paths
	leafDepth         int
	inString, escaped bool
	kept              []byte
	tooLong           bool
}

// New returns a scanner that reports to visitor.
func New(paths *Paths, visitor Visitor) *Scanner { return &Scanner{root: paths, visitor: visitor} }

// Reset forgets an unfinished document.
func (s *Scanner) Reset() {
	*s = Scanner{root: s.root, visitor: s.visitor, open: s.open[:0], kept: s.kept[:0]}
}

// Scan takes the next piece.
func (s *Scanner) Scan(p []byte) {
	for len(p) > 0 {
		switch {
		case s.inString:
			p = p[s.scanString(p):]
		case s.inLeaf:
			p = p[s.scanLeaf(p):]
		case s.structure(p[0]):
			p = p[1:]
		}
	}
}

// structure takes a byte between leaves, or starts a leaf and leaves the byte to it.
func (s *Scanner) structure(c byte) (taken bool) {
	depth := len(s.open)
	switch {
	case c <= ' ' || c == ':':
	case c == ',':
		s.wantName = depth > 0 && s.open[depth-1].object
	case c == '}' || c == ']':
		if s.open, s.wantName = s.open[:max(depth-1, 0)], false; depth == 1 {
			s.visitor.End()
		}
	case s.wantName:
		if c == '"' {
			s.wantName, s.inName, s.inString, s.kept, s.tooLong = false, true, true, s.kept[:0], false
		}
	default:
		return s.startValue(c)
	}
	return true
}

func (s *Scanner) startValue(c byte) (taken bool) {
	paths, depth := s.root, len(s.open)
	if depth > 0 {
		if paths = s.member; !s.open[depth-1].object {
			paths = s.open[depth-1].paths
		}
	}
	if paths != nil && paths.children != nil && (c == '{' || c == '[') && depth < maxDepth {
		s.open, s.wantName = append(s.open, container{paths, c == '{'}), c == '{'
		return true
	}
	if s.inLeaf, s.leaf, s.kept, s.tooLong = true, (Paths{}), s.kept[:0], false; paths != nil {
		s.leaf = *paths
	}
	return false
}

func (s *Scanner) scanLeaf(p []byte) (taken int) {
	for i, c := range p {
		switch c {
		case '"':
			s.inString = true
			s.keep(p[:i+1])
			return i + 1
		case '{', '[':
			s.leafDepth++
		case '}', ']', ',':
			if s.leafDepth == 0 {
				s.keep(p[:i])
				s.endLeaf()
				return i
			}
			if c != ',' {
				s.leafDepth--
			}
			if s.leafDepth == 0 {
				s.keep(p[:i+1])
				s.endLeaf()
				return i + 1
			}
		}
	}
	s.keep(p)
	return len(p)
}

func (s *Scanner) scanString(p []byte) (taken int) {
	if s.escaped {
		s.escaped = false
		s.keep(p[:1])
		// With its four digits, a \u escape then counts as the three bytes of most
		// characters that are written so.
		if p[0] == 'u' {
			s.measure(-1)
		} else {
			s.measure(1)
		}
		return 1
	}
	i := bytes.IndexAny(p, `"\`)
	if i < 0 {
		s.keep(p)
		s.measure(len(p))
		return len(p)
	}
	s.keep(p[:i+1])
	s.measure(i)
	s.escaped, s.inString = p[i] == '\\', p[i] == '\\'
	switch {
	case s.inString:
	case s.inName:
		if s.inName, s.member = false, nil; !s.tooLong {
			s.member = s.open[len(s.open)-1].paths.children[string(s.kept[:len(s.kept)-1])]
		}
	case s.leafDepth == 0:
		s.endLeaf()
	}
	return i + 1
}

func (s *Scanner) measure(size int) {
	if s.inLeaf && s.leaf.measured && size != 0 {
		s.visitor.Text(size)
	}
}

func (s *Scanner) keep(p []byte) {
	most := MaxValue
	if s.inName {
		most = maxName
	} else if s.leaf.captured == "" {
		return
	}
	if s.tooLong = s.tooLong || len(s.kept)+len(p) > most; !s.tooLong {
		s.kept = append(s.kept, p...)
	}
}

func (s *Scanner) endLeaf() {
	if s.inLeaf = false; s.leaf.captured != "" && !s.tooLong {
		s.visitor.Value(s.leaf.captured, bytes.TrimSpace(s.kept))
	}
}
