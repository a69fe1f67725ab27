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

// These start the names of the CEL constants that hold lists and maps.
const listPrefix, mapPrefix = "lists.", "maps."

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

// resolveNamed rewrites each lists.name or maps.name to the constant that holds
// it, and returns those constants' names. The kind is "list" or "map".
func (u *unit) resolveNamed(kind string) (used []string) {
	section, named := kind+"s", map[int64]bool{}
	for _, e := range u.nodes() {
		if e.AsIdent() == section && !named[e.ID()] {
			u.errorf(u.start(e), `name one %s, as in %[1]ss.trusted or %[1]ss["trusted-hosts"]`, kind)
		}
		of, name, ok := selection(e)
		if !ok || of.AsIdent() != section || e.AsSelect().IsTestOnly() {
			continue
		}
		named[of.ID()] = true
		constant := section + "." + name
		if u.digests[constant] == "" {
			u.errorf(u.start(of), "unknown %s %q%s", kind, name, u.suggestNamed(section, name))
			continue
		}
		used = append(used, constant)
		info := u.tree.NativeRep().SourceInfo()
		span, _ := info.GetOffsetRange(of.ID())
		info.SetOffsetRange(e.ID(), span)
		e.SetKindCase(ast.NewExprFactory().NewIdent(e.ID(), constant))
	}
	return used
}

func (u *unit) suggestNamed(section, name string) string {
	var names []string
	for _, constant := range slices.Sorted(maps.Keys(u.digests)) {
		full, ok := strings.CutPrefix(constant, section+".")
		if ok && strings.HasPrefix(full, name+"-") && strings.Contains(u.source, constant) {
			return fmt.Sprintf(" (a name with a dash is written %s[%q])", section, full)
		} else if ok {
			names = append(names, full)
		}
	}
	if len(names) == 0 {
		return " (no file has a " + section + " section)"
	}
	return yamldoc.Suggest(name, names)
}

func (u *unit) listOf(e ast.Expr) *List {
	if name, ok := strings.CutPrefix(e.AsIdent(), listPrefix); ok {
		return u.lists[name]
	}
	return nil
}
