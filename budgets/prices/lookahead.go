package prices

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"strings"
)

// translateRegex turns a feed's regular expression into a match. Go's regexp has
// no lookahead, but one at a fixed distance from the start is a second test of
// the same name: ^A(?!B)C holds exactly when ^AC does and ^AB does not. Any other
// lookahead is an error.
func translateRegex(pattern string) (match, error) {
	if t, err := newTerm(opRegex, pattern); err == nil {
		return match{{t}}, nil
	}
	var m match
	for _, pieces := range splitRegex(pattern) {
		all, err := translateAlternative(pieces)
		if err != nil {
			return nil, fmt.Errorf("the pattern %.100q cannot be translated: %w", pattern, err)
		}
		m = append(m, all)
	}
	return m, nil
}

func translateAlternative(pieces []string) (all []term, err error) {
	var before strings.Builder
	for i, piece := range pieces {
		var op byte
		switch {
		case strings.HasPrefix(piece, "(?="):
			op = opRegex
		case strings.HasPrefix(piece, "(?!"):
			op = opNotRegex
		default:
			before.WriteString(piece)
			continue
		}
		if i+1 < len(pieces) && strings.ContainsAny(pieces[i+1][:1], "*+?{") {
			return nil, errors.New("a lookahead is repeated")
		}
		start, err := syntax.Parse(before.String(), syntax.Perl)
		if err != nil || !strings.HasPrefix(before.String(), "^") || !fixedWidth(start) {
			return nil, errors.New("a lookahead is not at a fixed distance from ^")
		}
		t, err := newTerm(op, before.String()+"(?:"+piece[len("(?!"):])
		if err != nil {
			return nil, err
		}
		all = append(all, t)
	}
	t, err := newTerm(opRegex, before.String())
	if t.text != "^" || len(all) == 0 {
		all = append(all, t)
	}
	return all, err
}

// splitRegex cuts a pattern into its outermost alternatives, and each of those
// into groups, classes, escapes and single bytes.
func splitRegex(pattern string) [][]string {
	alternatives := [][]string{nil}
	start, depth, inClass := 0, 0, false
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\':
			i = min(i+1, len(pattern)-1)
		case inClass:
			inClass = c != ']'
		case c == '[':
			inClass = true
		case c == '(':
			depth++
		case c == ')':
			depth--
		}
		if (depth > 0 || inClass) && i < len(pattern)-1 {
			continue
		}
		if piece := pattern[start : i+1]; piece == "|" {
			alternatives = append(alternatives, nil)
		} else {
			last := &alternatives[len(alternatives)-1]
			*last = append(*last, piece)
		}
		start = i + 1
	}
	return alternatives
}

func fixedWidth(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpStar, syntax.OpPlus, syntax.OpQuest, syntax.OpAlternate:
		return false
	case syntax.OpRepeat:
		if re.Min != re.Max {
			return false
		}
	}
	for _, sub := range re.Sub {
		if !fixedWidth(sub) {
			return false
		}
	}
	return true
}
