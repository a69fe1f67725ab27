package expr

import (
	"math"
	"math/bits"
	"strconv"
	"unicode/utf8"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
)

// direct evaluates a piece of an expression in Go's own types. It gives up, with
// ok false, on reaching a form that it does not know or anything that would be an
// error. CEL then evaluates the whole expression, so every error is CEL's own.
type direct[T any] func(*event) (value T, ok bool)

func givesUp[T any](*event) (value T, ok bool) { return value, false }

func always[T any](value T) direct[T] { return func(*event) (T, bool) { return value, true } }

func reading[T any](get func(*event) T) direct[T] {
	return func(e *event) (T, bool) { return get(e), true }
}

func apply[A, T any](a direct[A], f func(A) (T, bool)) direct[T] {
	return func(e *event) (value T, ok bool) {
		if x, ok := a(e); ok {
			return f(x)
		}
		return value, false
	}
}

func combine[A, T any](a, b direct[A], f func(A, A) (T, bool)) direct[T] {
	return func(e *event) (value T, ok bool) {
		if x, ok := a(e); ok {
			if y, ok := b(e); ok {
				return f(x, y)
			}
		}
		return value, false
	}
}

// choice is the conditional operator, whose branches are compiled by branch.
func choice[T any](u *unit, args []ast.Expr, branch func(ast.Expr) direct[T]) direct[T] {
	test, yes, no := u.condition(args[0]), branch(args[1]), branch(args[2])
	return func(e *event) (value T, ok bool) {
		switch holds, ok := test(e); {
		case !ok:
			return value, false
		case holds:
			return yes(e)
		default:
			return no(e)
		}
	}
}

// compileDirect gives the program its ways round CEL. One with a loop has none,
// because its cost is limited, and only CEL counts cost.
func (u *unit) compileDirect(root ast.Expr) {
	p := u.program
	p.condition, p.text, p.number = givesUp, givesUp, givesUp
	if f := fieldOf(root); f != nil && !root.AsSelect().IsTestOnly() {
		p.field = f.name
	}
	if len(u.loops) > 0 {
		return
	}
	switch u.kind(root) {
	case types.BoolKind:
		p.condition = u.condition(root)
	case types.StringKind:
		p.text = u.text(root)
	case types.IntKind:
		p.number = apply(u.whole(root), func(n int64) (Number, bool) { return Number{whole: n}, true })
	case types.DoubleKind:
		p.number = apply(u.double(root), func(n float64) (Number, bool) { return Number{double: n}, true })
	}
}

func (u *unit) kind(e ast.Expr) types.Kind { return u.tree.NativeRep().GetType(e.ID()).Kind() }

// labelOf returns the key when e reads one of the event's labels, in any notation.
func (u *unit) labelOf(e ast.Expr) (key direct[string], ok bool) {
	isLabels := func(of ast.Expr) bool { return fieldOf(of) == fieldsByName["labels"] }
	switch function, args := e.AsCall().FunctionName(), e.AsCall().Args(); {
	case e.Kind() == ast.SelectKind && isLabels(e.AsSelect().Operand()):
		return always(e.AsSelect().FieldName()), true
	case function == operators.OptSelect && isLabels(args[0]):
		return always(stringOf(args[1].AsLiteral())), true
	case (function == operators.Index || function == operators.OptIndex) && isLabels(args[0]):
		return u.text(args[1]), true
	}
	return nil, false
}

func labelOr(key, otherwise direct[string]) direct[string] {
	return func(e *event) (string, bool) {
		name, ok := key(e)
		if value, found := e.Labels[name]; found || !ok {
			return value, ok
		}
		return otherwise(e)
	}
}

func (u *unit) text(e ast.Expr) direct[string] {
	if u.kind(e) != types.StringKind {
		return givesUp
	}
	if literal, ok := e.AsLiteral().(types.String); ok {
		return always(string(literal))
	}
	if f := fieldOf(e); f != nil {
		return reading(f.text)
	}
	if key, ok := u.labelOf(e); ok {
		return labelOr(key, givesUp)
	}
	switch args := arguments(e.AsCall()); e.AsCall().FunctionName() {
	case operators.Conditional:
		return choice(u, args, u.text)
	case operators.Add:
		return u.concatenation(operands(e, operators.Add))
	case overloads.TypeConvertString:
		return apply(u.whole(args[0]), func(n int64) (string, bool) { return strconv.FormatInt(n, 10), true })
	case "fold":
		return apply(u.text(args[0]), func(s string) (string, bool) { return fold(s), true })
	case "orValue":
		if key, ok := u.labelOf(args[0]); ok {
			return labelOr(key, u.text(args[1]))
		}
	}
	return givesUp
}

// concatenation makes one string, however many parts there are.
func (u *unit) concatenation(operands []ast.Expr) direct[string] {
	parts := make([]direct[string], len(operands))
	for i, operand := range operands {
		parts[i] = u.text(operand)
	}
	return func(e *event) (string, bool) {
		joined := make([]byte, 0, 128)
		for _, part := range parts {
			text, ok := part(e)
			if !ok {
				return "", false
			}
			joined = append(joined, text...)
		}
		return string(joined), true
	}
}

// wholeOperators give up on overflow, and on what they leave to CEL: a negative
// factor or divisor.
var wholeOperators = map[string]func(a, b int64) (int64, bool){
	operators.Add:      func(a, b int64) (int64, bool) { return a + b, (a+b > a) == (b > 0) },
	operators.Subtract: func(a, b int64) (int64, bool) { return a - b, (a-b < a) == (b > 0) },
	operators.Multiply: func(a, b int64) (int64, bool) {
		high, low := bits.Mul64(uint64(a), uint64(b))
		return a * b, high == 0 && low <= math.MaxInt64
	},
	operators.Divide: func(a, b int64) (int64, bool) { return a / max(b, 1), b > 0 },
	operators.Modulo: func(a, b int64) (int64, bool) { return a % max(b, 1), b > 0 },
}

func (u *unit) whole(e ast.Expr) direct[int64] {
	if u.kind(e) != types.IntKind {
		return givesUp
	}
	if literal, ok := e.AsLiteral().(types.Int); ok {
		return always(int64(literal))
	}
	if f := fieldOf(e); f != nil {
		return reading(f.whole)
	}
	switch function, args := e.AsCall().FunctionName(), arguments(e.AsCall()); {
	case function == operators.Conditional:
		return choice(u, args, u.whole)
	case function == overloads.Size:
		return apply(u.text(args[0]), func(s string) (int64, bool) { return int64(utf8.RuneCountInString(s)), true })
	case wholeOperators[function] != nil:
		return combine(u.whole(args[0]), u.whole(args[1]), wholeOperators[function])
	}
	return givesUp
}

var doubleOperators = map[string]func(a, b float64) (float64, bool){
	operators.Add:      func(a, b float64) (float64, bool) { return a + b, true },
	operators.Subtract: func(a, b float64) (float64, bool) { return a - b, true },
	operators.Multiply: func(a, b float64) (float64, bool) { return a * b, true },
	operators.Divide:   func(a, b float64) (float64, bool) { return a / b, true },
}

// double also takes an integer, as long as a double holds it exactly.
func (u *unit) double(e ast.Expr) direct[float64] {
	if u.kind(e) != types.DoubleKind {
		const exact = 1 << 53
		return apply(u.whole(e), func(n int64) (float64, bool) { return float64(n), -exact <= n && n <= exact })
	}
	if literal, ok := e.AsLiteral().(types.Double); ok {
		return always(float64(literal))
	}
	if f := fieldOf(e); f != nil {
		return reading(f.double)
	}
	switch function, args := e.AsCall().FunctionName(), arguments(e.AsCall()); {
	case function == operators.Conditional:
		return choice(u, args, u.double)
	case function == overloads.TypeConvertDouble:
		return u.double(args[0])
	case function == "entropy":
		return apply(u.text(args[0]), func(s string) (float64, bool) { return entropy(s), true })
	case doubleOperators[function] != nil:
		return combine(u.double(args[0]), u.double(args[1]), doubleOperators[function])
	}
	return givesUp
}
