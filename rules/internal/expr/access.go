package expr

import (
	"slices"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
)

// Access is one place where an expression reads a map by a constant key, which is
// an error when the key is missing.
type Access struct {
	// Path is the map and its keys, with dots between them: labels.team.
	Path  string
	Index int
}

// Accesses lists them in the order written.
func (p *Program) Accesses() []Access { return p.accesses }

// Guards reports whether the expression tests for a path with has, in or optional
// syntax.
func (p *Program) Guards(path string) bool {
	return slices.Contains(p.guarded, path)
}

// pathOf is the path that e reads under labels or mcp.arguments, or empty.
func pathOf(e ast.Expr) string {
	if f := fieldOf(e); f != nil {
		if f.typ.TypeName() == "map" {
			return f.name
		}
		return ""
	}
	var of ast.Expr
	var key string
	switch function := e.AsCall().FunctionName(); {
	case e.Kind() == ast.SelectKind:
		of, key = e.AsSelect().Operand(), e.AsSelect().FieldName()
	case function == operators.Index || function == operators.OptSelect || function == operators.OptIndex:
		of, key = e.AsCall().Args()[0], stringOf(e.AsCall().Args()[1].AsLiteral())
	}
	if key == "" || pathOf(of) == "" {
		return ""
	}
	return pathOf(of) + "." + key
}

// noteAccess sorts one node into the accesses or the guards.
func (u *unit) noteAccess(e ast.NavigableExpr) {
	p, call := u.program, e.AsCall()
	if call.FunctionName() == operators.In {
		if path, key := pathOf(call.Args()[1]), stringOf(call.Args()[0].AsLiteral()); path != "" && key != "" {
			p.guarded = append(p.guarded, path+"."+key)
		}
		return
	}
	switch path := pathOf(e); {
	case path == "" || fieldOf(e) != nil:
	case e.AsSelect().IsTestOnly() || e.Type().TypeName() == "optional_type":
		p.guarded = append(p.guarded, path)
	default:
		p.accesses = append(p.accesses, Access{path, u.start(e)})
	}
}
