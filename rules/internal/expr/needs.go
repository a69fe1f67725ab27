package expr

import (
	"math"
	"slices"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
)

// Relation is how a [Test] compares a field with its values.
type Relation uint8

// The relations. Under takes a host that is a value or below one.
const (
	Equals Relation = iota
	Under
	StartsWith
	EndsWith
)

// Test holds when a text field stands in a relation to one of some values. It
// cannot fail.
type Test struct {
	Field    string
	Relation Relation
	Values   []string
	// List names the list that Values came from, if one.
	List string
}

// Need is met when any one of its tests holds.
type Need []Test

// Needs returns what a condition cannot be true without. For an event that does
// not meet any one of them, the condition is false and gives no error: in CEL,
// false && error is false, whichever comes first.
func (p *Program) Needs() []Need { return p.needs }

// NeverTrue reports whether a condition is false for every event of these types.
// It knows only the plain cases.
func (p *Program) NeverTrue(eventTypes []string) bool {
	if len(p.reads) == 0 {
		holds, err := p.Bool(new(event))
		return err == nil && !holds
	}
	needs := append(slices.Clone(p.needs), Need{{Field: "event.type", Values: eventTypes}})
	return p.emptyRange || slices.ContainsFunc(needs, func(a Need) bool {
		return slices.ContainsFunc(needs, func(b Need) bool { return exclude(a, b) })
	})
}

// exclude reports whether two needs name one field, and no value that both allow.
// A list may only be empty for now, so it does not count.
func exclude(a, b Need) bool {
	for _, x := range a {
		for _, y := range b {
			if x.Field != y.Field || x.Relation != Equals || y.Relation != Equals || x.List+y.List != "" ||
				slices.ContainsFunc(x.Values, func(v string) bool { return slices.Contains(y.Values, v) }) {
				return false
			}
		}
	}
	return true
}

// TextField returns the way to read a text field, given its name.
func TextField(name string) func(*event) string { return fieldsByName[name].text }

// operands flattens a chain of one operator.
func operands(e ast.Expr, operator string) []ast.Expr {
	if e.AsCall().FunctionName() != operator {
		return []ast.Expr{e}
	}
	var all []ast.Expr
	for _, arg := range e.AsCall().Args() {
		all = append(all, operands(arg, operator)...)
	}
	return all
}

func (u *unit) needsOf(e ast.Expr) (needs []Need) {
	for _, part := range operands(e, operators.LogicalAnd) {
		// A loop that runs past the cost limit ends the evaluation there, so what
		// stands after it proves nothing.
		if loops := ast.MatchDescendants(ast.NavigateExpr(u.tree.NativeRep(), part), ast.KindMatcher(ast.ComprehensionKind)); len(loops) > 0 {
			break
		}
		if need, ok := u.needOf(part); ok {
			needs = append(needs, need)
		}
	}
	return needs
}

func (u *unit) needOf(e ast.Expr) (need Need, ok bool) {
	if e.AsCall().FunctionName() != operators.LogicalOr {
		test, ok := u.testOf(e)
		return Need{test}, ok
	}
	for _, choice := range operands(e, operators.LogicalOr) {
		needs := u.needsOf(choice)
		if len(needs) == 0 {
			return nil, false
		}
		need = append(need, needs[len(needs)-1]...)
	}
	return need, true
}

var relations = map[string]Relation{
	operators.Equals: Equals, operators.In: Equals, "under": Under, overloads.StartsWith: StartsWith, overloads.EndsWith: EndsWith,
}

func (u *unit) testOf(e ast.Expr) (t Test, ok bool) {
	function, args := e.AsCall().FunctionName(), arguments(e.AsCall())
	if t.Relation, ok = relations[function]; !ok {
		return t, false
	}
	subject, constant := args[0], args[1]
	if function == operators.Equals && fieldOf(subject) == nil {
		subject, constant = constant, subject
	}
	f := fieldOf(subject)
	if f == nil || f.text == nil || subject.AsSelect().IsTestOnly() || t.Relation == Under && !f.isHost {
		return t, false
	}
	t.Field = f.name
	if list := u.listOf(constant); list != nil && function != operators.Equals {
		t.Values, t.List = list.items, list.name
	} else if _, t.Values, ok = literals(constant); !ok {
		return t, false
	}
	if t.Relation == Under {
		set, err := newDomainSet(t.Values)
		if t.Values = nil; err != nil {
			return t, false
		}
		for domain, covered := range set.(domainSet) {
			if covered.below {
				t.Values = append(t.Values, domain)
			}
		}
	}
	return t, true
}

// hasEmptyRange reports whether a condition asks a number to be above one figure
// and below a lower one.
func hasEmptyRange(root ast.Expr) bool {
	least, most := map[*field]float64{}, map[*field]float64{}
	for _, part := range operands(root, operators.LogicalAnd) {
		args := part.AsCall().Args()
		if len(args) != 2 || fieldOf(args[0]) == nil || args[1].Kind() != ast.LiteralKind {
			continue
		}
		f := fieldOf(args[0])
		figure, isNumber := args[1].AsLiteral().ConvertToType(types.DoubleType).(types.Double)
		if f.whole == nil && f.double == nil || !isNumber {
			continue
		}
		low, high := math.Inf(-1), math.Inf(1)
		switch n := float64(figure); part.AsCall().FunctionName() {
		case operators.Equals:
			low, high = n, n
		case operators.Greater:
			low = math.Nextafter(n, high)
		case operators.GreaterEquals:
			low = n
		case operators.Less:
			high = math.Nextafter(n, low)
		case operators.LessEquals:
			high = n
		}
		if _, seen := least[f]; seen {
			low, high = max(low, least[f]), min(high, most[f])
		}
		if least[f], most[f] = low, high; low > high {
			return true
		}
	}
	return false
}
