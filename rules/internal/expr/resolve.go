package expr

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"

	"github.com/weir/weir/rules/yamldoc"
)

// listPrefix starts the name of the CEL constant that holds a list.
const listPrefix = "lists."

// resolveOptionalFields rewrites http.?query, which CEL can only run on maps and
// messages, to what it means.
func (u *unit) resolveOptionalFields() {
	for _, e := range u.nodes() {
		of, name, ok := selection(e)
		if ok && e.AsCall().FunctionName() == operators.OptSelect && len(fieldNames(of.AsIdent())) > 0 {
			build := ast.NewExprFactory()
			e.SetKindCase(build.NewCall(e.ID(), "optional.ofNonZeroValue", build.NewSelect(e.AsCall().Args()[1].ID(), of, name)))
		}
	}
}

// resolveLists rewrites each lists.name to the constant that holds that list.
func (u *unit) resolveLists() map[string]*List {
	used, named := map[string]*List{}, map[int64]bool{}
	for _, e := range u.nodes() {
		if e.AsIdent() == "lists" && !named[e.ID()] {
			u.errorf(u.start(e), `name one list, as in lists.trusted or lists["trusted-hosts"]`)
		}
		of, name, ok := selection(e)
		if !ok || of.AsIdent() != "lists" || e.AsSelect().IsTestOnly() {
			continue
		}
		named[of.ID()] = true
		if u.lists[name] == nil {
			u.errorf(u.start(of), "unknown list %q%s", name, u.suggestList(name))
			continue
		}
		used[name] = u.lists[name]
		info := u.tree.NativeRep().SourceInfo()
		span, _ := info.GetOffsetRange(of.ID())
		info.SetOffsetRange(e.ID(), span)
		e.SetKindCase(ast.NewExprFactory().NewIdent(e.ID(), listPrefix+name))
	}
	return used
}

func (u *unit) suggestList(name string) string {
	names := slices.Sorted(maps.Keys(u.lists))
	for _, full := range names {
		if strings.HasPrefix(full, name+"-") && strings.Contains(u.source, listPrefix+full) {
			return fmt.Sprintf(" (a name with a dash is written lists[%q])", full)
		}
	}
	if len(names) == 0 {
		return " (no file has a lists section)"
	}
	return yamldoc.Suggest(name, names)
}

func (u *unit) listOf(e ast.Expr) *List {
	if name, ok := strings.CutPrefix(e.AsIdent(), listPrefix); ok {
		return u.lists[name]
	}
	return nil
}
