package prices

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/unicode/norm"
)

// maxTerms bounds what nested and and or clauses multiply out to.
const maxTerms = 4096

// A feedClause has one key, which says what kind of clause it is.
type feedClause map[string]jsontext.Value

var feedOps = map[string]byte{"equals": opEquals, "starts_with": opPrefix, "ends_with": opSuffix, "contains": opContains}

func (c feedClause) match() (match, error) {
	if len(c) != 1 {
		return nil, fmt.Errorf("a match clause has %d keys and needs one", len(c))
	}
	kind := slices.Collect(maps.Keys(c))[0]
	if kind == "or" || kind == "and" {
		var clauses []feedClause
		if json.Unmarshal(c[kind], &clauses) != nil || len(clauses) == 0 {
			return nil, fmt.Errorf("%q needs a list of clauses", kind)
		}
		return combine(clauses, kind == "and")
	}
	op, plain := feedOps[kind]
	if !plain && kind != "regex" {
		return nil, fmt.Errorf("%.40q is not a kind of match clause", kind)
	}
	var text string
	if json.Unmarshal(c[kind], &text) != nil || strings.TrimSpace(text) == "" {
		return nil, fmt.Errorf("%q needs some text", kind)
	}
	if !plain {
		return translateRegex(text)
	}
	t, err := newTerm(op, strings.TrimSpace(norm.NFKC.String(text)))
	return match{{t}}, err
}

func combine(clauses []feedClause, and bool) (whole match, err error) {
	for i, clause := range clauses {
		m, err := clause.match()
		if err != nil {
			return nil, err
		}
		multiply, size := and && i > 0, whole.size()+m.size()
		if multiply {
			size = whole.size()*len(m) + m.size()*len(whole)
		}
		switch {
		case size > maxTerms:
			return nil, errors.New("the match clause is too large")
		case multiply:
			whole = whole.and(m)
		default:
			whole = append(whole, m...)
		}
	}
	return whole, nil
}

func (m match) size() (terms int) {
	for _, all := range m {
		terms += len(all)
	}
	return terms
}

func (m match) and(other match) (both match) {
	for _, left := range m {
		for _, right := range other {
			both = append(both, slices.Concat(left, right))
		}
	}
	return both
}
