package prices

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// A match holds for a name when all the terms of any one of its alternatives do.
type match [][]term

type term struct {
	op      byte
	text    string
	pattern *regexp.Regexp
}

const (
	opEquals   = '='
	opPrefix   = '^'
	opSuffix   = '$'
	opContains = '*'
	opRegex    = '~'
	opNotRegex = '!'
)

func newTerm(op byte, text string) (t term, err error) {
	t = term{op: op, text: text}
	switch op {
	case opEquals, opPrefix, opSuffix, opContains:
		t.text = strings.ToLower(text)
	case opRegex, opNotRegex:
		t.pattern, err = regexp.Compile(text)
	default:
		err = fmt.Errorf("%q is not a kind of match", op)
	}
	return t, err
}

func (t term) fails(name string) bool {
	switch t.op {
	case opEquals:
		return name != t.text
	case opPrefix:
		return !strings.HasPrefix(name, t.text)
	case opSuffix:
		return !strings.HasSuffix(name, t.text)
	case opContains:
		return !strings.Contains(name, t.text)
	}
	return t.pattern.MatchString(name) == (t.op == opNotRegex)
}

func (m match) holds(name string) bool {
	return slices.ContainsFunc(m, func(all []term) bool {
		return !slices.ContainsFunc(all, func(t term) bool { return t.fails(name) })
	})
}

// String gives one word for each alternative, with & between its terms.
func (m match) String() string {
	words := make([]string, len(m))
	for i, all := range m {
		terms := make([]string, len(all))
		for j, t := range all {
			terms[j] = string(t.op) + escape(t.text)
		}
		words[i] = strings.Join(terms, "&")
	}
	return strings.Join(words, " ")
}

func parseMatch(words []string) (match, error) {
	m := make(match, len(words))
	for i, word := range words {
		for part := range strings.SplitSeq(word, "&") {
			text, err := url.PathUnescape(part)
			if err != nil || text == "" {
				return nil, fmt.Errorf("%q is not a match", word)
			}
			t, err := newTerm(text[0], text[1:])
			if err != nil {
				return nil, err
			}
			m[i] = append(m[i], t)
		}
	}
	return m, nil
}

// escape makes text one printable word of a table.
func escape(text string) string {
	var b strings.Builder
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' || c == '%' || c == '&' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
