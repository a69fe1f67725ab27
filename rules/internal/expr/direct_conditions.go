package expr

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
)

var textTests = map[string]func(s, part string) bool{
	overloads.StartsWith: strings.HasPrefix,
	overloads.EndsWith:   strings.HasSuffix,
	overloads.Contains:   strings.Contains,
}

// orders says of each comparison whether it holds for less, equal and greater.
var orders = map[string][3]bool{
	operators.Less:          {true, false, false},
	operators.LessEquals:    {true, true, false},
	operators.Equals:        {false, true, false},
	operators.NotEquals:     {true, false, true},
	operators.GreaterEquals: {false, true, true},
	operators.Greater:       {false, false, true},
}

func (u *unit) condition(e ast.Expr) direct[bool] {
	if u.kind(e) != types.BoolKind {
		return givesUp
	}
	if literal, ok := e.AsLiteral().(types.Bool); ok {
		return always(bool(literal))
	}
	// A field that is true or false is set when it is true.
	if f := fieldOf(e); f != nil {
		return reading(f.isSet)
	}
	if key, ok := u.labelOf(e); ok {
		return hasLabel(key)
	}
	function, args := e.AsCall().FunctionName(), arguments(e.AsCall())
	switch order, compares := orders[function]; {
	case compares:
		return u.comparison(order, args[0], args[1])
	case function == operators.LogicalAnd, function == operators.LogicalOr:
		return u.chain(operands(e, function), function == operators.LogicalOr)
	case function == operators.LogicalNot:
		return apply(u.condition(args[0]), func(holds bool) (bool, bool) { return !holds, true })
	case function == operators.Conditional:
		return choice(u, args, u.condition)
	case function == operators.In:
		return u.membership(args[0], args[1])
	case function == overloads.Matches:
		if pattern, constant := args[1].AsLiteral().(types.String); constant && !u.failed {
			compiled := regexp.MustCompile(string(pattern)) // bindMatches has tried it
			return apply(u.text(args[0]), func(s string) (bool, bool) { return compiled.MatchString(s), true })
		}
	case textTests[function] != nil:
		test := textTests[function]
		return combine(u.text(args[0]), u.text(args[1]), func(s, part string) (bool, bool) { return test(s, part), true })
	case u.lookups[e.ID()].in != nil:
		l := u.lookups[e.ID()]
		return apply(u.text(args[0]), func(s string) (bool, bool) {
			found, err := l.find(l.in, s)
			return found, err == nil
		})
	}
	return givesUp
}

func hasLabel(key direct[string]) direct[bool] {
	return func(e *event) (bool, bool) {
		name, ok := key(e)
		_, found := e.Labels[name]
		return found, ok
	}
}

// chain is && or ||, which the first operand that equals decisive decides.
func (u *unit) chain(operands []ast.Expr, decisive bool) direct[bool] {
	terms := make([]direct[bool], len(operands))
	for i, operand := range operands {
		terms[i] = u.condition(operand)
	}
	return func(e *event) (bool, bool) {
		for _, term := range terms {
			if holds, ok := term(e); !ok || holds == decisive {
				return holds, ok
			}
		}
		return !decisive, true
	}
}

func (u *unit) comparison(order [3]bool, a, b ast.Expr) direct[bool] {
	literal, constant := b.AsLiteral().(types.String)
	switch f := fieldOf(a); {
	case constant && order[0] == order[2] && u.kind(a) == types.StringKind && f != nil:
		// The commonest test of all is one step.
		read := f.text
		return func(e *event) (bool, bool) { return (read(e) == string(literal)) == order[1], true }
	case u.kind(a) == types.StringKind:
		return ordered(order, u.text(a), u.text(b))
	case u.kind(a) == types.IntKind && u.kind(b) == types.IntKind:
		return ordered(order, u.whole(a), u.whole(b))
	default:
		return ordered(order, u.double(a), u.double(b))
	}
}

// ordered gives up on a double that is not a number, which has no order.
func ordered[T cmp.Ordered](order [3]bool, a, b direct[T]) direct[bool] {
	return combine(a, b, func(x, y T) (bool, bool) { return order[cmp.Compare(x, y)+1], x <= y || x > y })
}

func (u *unit) membership(item, in ast.Expr) direct[bool] {
	_, texts, allTexts := literals(in)
	switch list := u.listOf(in); {
	case fieldOf(in) == fieldsByName["labels"]:
		return hasLabel(u.text(item))
	case list != nil && u.kind(item) == types.StringKind:
		return apply(u.text(item), func(s string) (bool, bool) { return list.texts[s], true })
	case list != nil:
		return apply(u.double(item), func(n float64) (bool, bool) { return list.numbers[n], true })
	case allTexts && in.Kind() == ast.ListKind:
		slices.Sort(texts)
		return apply(u.text(item), func(s string) (bool, bool) {
			_, found := slices.BinarySearch(texts, s)
			return found, true
		})
	}
	return givesUp
}
