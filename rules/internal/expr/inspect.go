package expr

import (
	"slices"
	"strings"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
)

// nodes lists every node of the expression, each before those under it.
func (u *unit) nodes() []ast.NavigableExpr {
	nodes := ast.MatchDescendants(ast.NavigateAST(u.tree.NativeRep()), ast.AllMatcher())
	slices.Reverse(nodes)
	return nodes
}

// start is the index of the first character of a name, selection or literal.
func (u *unit) start(e ast.Expr) int {
	for e.Kind() == ast.SelectKind {
		e = e.AsSelect().Operand()
	}
	span, _ := u.tree.NativeRep().SourceInfo().GetOffsetRange(e.ID())
	return int(span.Start)
}

// selection reads x.name, x.?name and x["name"], where x is a bare name.
func selection(e ast.Expr) (of ast.Expr, name string, ok bool) {
	switch function := e.AsCall().FunctionName(); {
	case e.Kind() == ast.SelectKind:
		of, name = e.AsSelect().Operand(), e.AsSelect().FieldName()
	case function == operators.Index || function == operators.OptSelect:
		args := e.AsCall().Args()
		of, name = args[0], stringOf(args[1].AsLiteral())
	}
	return of, name, name != "" && of.Kind() == ast.IdentKind
}

// fieldOf returns the field that e names, if it does.
func fieldOf(e ast.Expr) *field {
	if of, name, ok := selection(e); ok && e.Kind() == ast.SelectKind {
		return fieldsByName[of.AsIdent()+"."+name]
	}
	return fieldsByName[e.AsIdent()]
}

// inspect notes what a checked expression reads, and prepares its calls.
func (u *unit) inspect() {
	for _, e := range u.nodes() {
		if f := fieldOf(e); f != nil {
			u.program.reads = append(u.program.reads, Read{Field: f.name, Body: bodyOf(f), Index: u.start(e)})
			u.program.sensitive = u.program.sensitive || f.sensitive
		}
		if group, ok := strings.CutPrefix(e.Type().TypeName(), groupPrefix); ok {
			if parent, found := e.Parent(); !found || fieldOf(parent) == nil {
				u.errorf(u.start(e), "%s is a group of fields; name one of %s", group, strings.Join(fieldNames(group), ", "))
			}
		}
		u.noteAccess(e)
		if e.Kind() == ast.CallKind {
			u.inspectCall(e.ID(), e.AsCall())
		}
		if e.Kind() == ast.ComprehensionKind {
			u.loops[e.AsComprehension().LoopCondition().ID()] = true
		}
	}
	root := u.tree.NativeRep().Expr()
	u.program.needs, u.program.emptyRange = u.needsOf(root), hasEmptyRange(root)
	u.compileDirect(root)
}

func bodyOf(f *field) string {
	if group := f.group(); group != "event" {
		return group
	}
	return ""
}

func arguments(call ast.CallExpr) []ast.Expr {
	if call.IsMemberFunction() {
		return append([]ast.Expr{call.Target()}, call.Args()...)
	}
	return call.Args()
}
