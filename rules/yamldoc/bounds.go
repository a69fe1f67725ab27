package yamldoc

import (
	"strings"

	"github.com/goccy/go-yaml/token"
)

// MaxFileBytes is the size of the largest file that [Parse] reads.
const MaxFileBytes = 4 << 20

// The parser recurses on depth, and takes quadratic time over the keys of one
// mapping and over empty values, so these are checked before it runs.
const (
	maxMarks    = 500_000 // lines, brackets, commas, dashes and colons
	maxDepth    = 64
	maxKeys     = 1000
	maxKeyBytes = 256
	maxEmpty    = 1000
	// maxExpansion is what all the aliases of a file may stand for, in values.
	// Every bytesPerValue of text count as one more.
	maxExpansion  = 250_000
	bytesPerValue = 64
)

func (s *source) fewEnoughMarks(text string) bool {
	marks := 0
	for _, mark := range []string{"\n", "[", "]", "{", "}", ",", "- ", ": "} {
		marks += strings.Count(text, mark)
	}
	if marks > maxMarks {
		s.errorf(position{}, "the file has more than %d lines, brackets and separators; split it into several", maxMarks)
	}
	return marks <= maxMarks
}

// level is one open list or mapping. A bracketed one has no column.
type level struct {
	column, keys int
	mapping      bool
}

// shape follows the nesting of a document's tokens.
type shape struct {
	levels []level
	flow   int // open brackets
	empty  int
}

// withinBounds reports the first token of a document that passes a limit, or
// that starts a part of YAML which these files do without.
func (s *source) withinBounds(tokens token.Tokens) bool {
	var sh shape
	for i, t := range tokens {
		sh.add(tokens, i)
		at := positionOf(t)
		switch {
		case t.Type == token.TagType:
			s.errorf(at, "YAML takes a leading ! for a tag; put the whole value in single quotes")
		case t.Type == token.MappingKeyType:
			s.errorf(at, "YAML takes a leading ? for a complex key; put the whole value in single quotes")
		case len(sh.levels) > maxDepth:
			s.errorf(at, "lists and mappings are nested more than %d deep", maxDepth)
		case len(sh.levels) > 0 && sh.levels[len(sh.levels)-1].keys > maxKeys:
			s.errorf(at, "a mapping has more than %d keys", maxKeys)
		case sh.empty > maxEmpty:
			s.errorf(at, "the file has more than %d empty values", maxEmpty)
		case isKey(tokens, i) && len(t.Value) > maxKeyBytes:
			s.errorf(at, "a key is longer than %d bytes", maxKeyBytes)
		default:
			continue
		}
		return false
	}
	return true
}

func isKey(tokens token.Tokens, i int) bool {
	return i+1 < len(tokens) && tokens[i+1].Type == token.MappingValueType
}

func (sh *shape) add(tokens token.Tokens, i int) {
	t := tokens[i]
	switch {
	case t.Type == token.SequenceStartType || t.Type == token.MappingStartType:
		sh.flow++
		sh.levels = append(sh.levels, level{mapping: t.Type == token.MappingStartType})
	case sh.flow == 0:
		if t.Type == token.SequenceEntryType || isKey(tokens, i) {
			sh.addEntry(tokens, i)
		}
	case t.Type == token.SequenceEndType || t.Type == token.MappingEndType:
		sh.flow--
		sh.levels = sh.levels[:len(sh.levels)-1]
	case t.Type == token.CollectEntryType && sh.levels[len(sh.levels)-1].mapping:
		sh.levels[len(sh.levels)-1].keys++
	}
}

// addEntry notes a dash or a key outside brackets.
func (sh *shape) addEntry(tokens token.Tokens, i int) {
	column, depth := tokens[i].Position.Column, len(sh.levels)
	for depth > 0 && sh.levels[depth-1].column > column {
		depth--
	}
	sh.levels = sh.levels[:depth]
	key := tokens[i].Type != token.SequenceEntryType
	if depth == 0 || sh.levels[depth-1].column < column {
		sh.levels = append(sh.levels, level{column: column})
	} else if before := tokens[i-1].Type; before == token.SequenceEntryType || key && before == token.MappingValueType {
		sh.empty++
	}
	if key {
		sh.levels[len(sh.levels)-1].keys++
	}
}
