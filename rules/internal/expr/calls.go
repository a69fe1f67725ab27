package expr

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

func (u *unit) inspectCall(id int64, call ast.CallExpr) {
	args := arguments(call)
	switch name := call.FunctionName(); {
	case lookups[name] != nil:
		u.bindLookup(id, name, args[0], args[1])
	case name == overloads.Matches:
		u.bindMatches(id, args[1])
	case name == "prefix":
		u.checkPrefix(args)
	case name == operators.In:
		if list := u.listOf(args[1]); list != nil {
			u.bound[id] = func(value, _ ref.Val) ref.Val { return list.Contains(value) }
		}
		u.checkSpelling(args[0], args[1])
	case name == operators.Equals || name == operators.NotEquals:
		u.checkSpelling(args[0], args[1])
		u.checkSpelling(args[1], args[0])
	case setTests[name] != nil:
		u.bound[id] = setTests[name].call
	}
}

// literals returns the strings that are written out in e, which is a string or
// a list, and whether they are all of it.
func literals(e ast.Expr) (nodes []ast.Expr, texts []string, all bool) {
	items := []ast.Expr{e}
	if e.Kind() == ast.ListKind {
		items = e.AsList().Elements()
	}
	for _, item := range items {
		if s, ok := item.AsLiteral().(types.String); ok {
			nodes, texts = append(nodes, item), append(texts, string(s))
		}
	}
	return nodes, texts, len(nodes) == len(items)
}

func (u *unit) bindLookup(id int64, function string, needle, haystack ast.Expr) {
	l := lookup{function: function}
	if f := fieldOf(needle); f != nil {
		l.normalised = f.isHost
	}
	var err error
	if list := u.listOf(haystack); list != nil {
		l.in, err = list.indexes[function]()
		if bad, ok := errors.AsType[*itemError](err); ok {
			u.add(Issue{List: list.name, Index: bad.index, Message: bad.message})
		}
	} else {
		nodes, texts, all := literals(haystack)
		in, err := lookups[function](texts)
		if bad, ok := errors.AsType[*itemError](err); ok {
			u.errorf(u.start(nodes[bad.index]), "%s", bad.message)
		} else if all {
			l.in = in
		}
	}
	u.bound[id], u.lookups[id] = l.call, l
}

func (u *unit) bindMatches(id int64, pattern ast.Expr) {
	source, constant := pattern.AsLiteral().(types.String)
	if !constant {
		u.bound[id] = matchComputed
	} else if _, err := regexp.Compile(string(source)); err != nil {
		u.errorf(u.start(pattern), "bad regular expression: %s", strings.TrimPrefix(err.Error(), "error parsing regexp: "))
	}
}

func (u *unit) checkPrefix(args []ast.Expr) {
	for i, arg := range args[1:] {
		most := types.Int(bitsV6)
		if i == 0 && len(args) == 3 {
			most = bitsV4
		}
		if bits, ok := arg.AsLiteral().(types.Int); ok && (bits < 0 || bits > most) {
			u.errorf(u.start(arg), "a prefix length must be 0 to %d", most)
		}
	}
}

// checkSpelling warns of the first constant that a normalised field can never equal.
func (u *unit) checkSpelling(subject, constant ast.Expr) {
	f := fieldOf(subject)
	if f == nil || f.spell == nil {
		return
	}
	nodes, texts, _ := literals(constant)
	list := u.listOf(constant)
	if list != nil {
		texts = list.items
	}
	for i, text := range texts {
		issue := Issue{Warning: true}
		switch {
		case f.isHost && (strings.HasPrefix(text, "*.") || strings.HasPrefix(text, ".")):
			issue.Message = fmt.Sprintf("%s is compared with %q letter for letter; use under(%[1]s, ...) for the names below a domain", f.name, text)
		case f.spell(text) != text:
			issue.Message = fmt.Sprintf("%s is normalised and never equals %q; write %q", f.name, text, f.spell(text))
		default:
			continue
		}
		if list != nil {
			issue.List, issue.Index = list.name, i
		} else {
			issue.Index = u.start(nodes[i])
		}
		u.add(issue)
		return
	}
}
