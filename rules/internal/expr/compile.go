// Package expr compiles CEL expressions over events and evaluates them.
//
// It promises that an expression reads the event in place, that the common forms
// run as plain Go and give what CEL would, and that whatever is constant in an
// expression is checked and prepared at load.
package expr

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/ext"
)

// The limits on the text of one expression.
const (
	maxChars = 16_384
	maxDepth = 100
)

var baseEnv = sync.OnceValues(func() (*cel.Env, error) {
	registry, err := types.NewRegistry()
	if err != nil {
		return nil, err
	}
	// The provider comes last, because the libraries register their types with
	// the registry under it.
	return cel.NewEnv(slices.Concat([]cel.EnvOption{
		cel.CustomTypeAdapter(registry), cel.CustomTypeProvider(registry),
		cel.OptionalTypes(), ext.Strings(), ext.Math(), ext.Sets(),
		cel.CrossTypeNumericComparisons(true), cel.EnableMacroCallTracking(), cel.ParserRecursionLimit(maxDepth),
		cel.ASTValidators(cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
		cel.CustomTypeProvider(provider{registry}),
	}, variables(), functions())...)
})

// Issue is a mistake in an expression.
type Issue struct {
	// Index is the character of the expression at which it is.
	Index   int
	Message string
	// List, when not empty, names the list whose item at Index is at fault.
	List    string
	Warning bool
}

// Compiler compiles the expressions of one rule set.
type Compiler struct {
	env   *cel.Env
	lists map[string]*List
	// digests stands for the contents of each list and map, by its name in CEL.
	digests map[string]string
	done    map[string]compiled
}

type compiled struct {
	program *Program
	issues  []Issue
}

// NewCompiler returns a compiler whose expressions can name lists and maps.
func NewCompiler(lists []*List, tables map[string]*Map) (*Compiler, error) {
	c := &Compiler{lists: map[string]*List{}, digests: map[string]string{}, done: map[string]compiled{}}
	var constants []cel.EnvOption
	for _, l := range lists {
		c.lists[l.name], c.digests[listPrefix+l.name] = l, l.digest
		constants = append(constants, cel.Constant(listPrefix+l.name, cel.ListType(l.element), l))
	}
	for name, m := range tables {
		c.digests[mapPrefix+name] = m.digest()
		constants = append(constants, cel.Constant(mapPrefix+name, cel.MapType(cel.StringType, cel.DynType), types.NewRefValMap(types.DefaultTypeAdapter, m.values)))
	}
	env, err := baseEnv()
	if err == nil {
		c.env, err = env.Extend(constants...)
	}
	if err != nil {
		return nil, fmt.Errorf("set up CEL: %w", err)
	}
	return c, nil
}

// Compile returns nil when any issue is more than a warning. Equal texts share
// one Program.
func (c *Compiler) Compile(source string) (*Program, []Issue) {
	result, found := c.done[source]
	if !found {
		u := &unit{
			Compiler: c, source: source, program: &Program{source: strings.TrimSpace(source), compiler: c},
			bound: map[int64]binary{}, lookups: map[int64]lookup{}, loops: map[int64]bool{},
		}
		if u.compile(); !u.failed {
			result.program = u.program
		}
		result.issues = u.issues
		c.done[source] = result
	}
	return result.program, result.issues
}

// unit is one expression on its way to a Program.
type unit struct {
	*Compiler
	source  string
	tree    *cel.Ast
	program *Program
	// bound holds the calls that were prepared at load, lookups those of them that
	// search an index, and loops the conditions of comprehensions, all by node id.
	bound   map[int64]binary
	lookups map[int64]lookup
	loops   map[int64]bool
	issues  []Issue
	failed  bool
}

func (u *unit) compile() {
	if length := utf8.RuneCountInString(u.source); length > maxChars {
		u.errorf(0, "the expression is %d characters long; the most is %d (put long lists in lists)", length, maxChars)
		return
	}
	if u.program.source == "" {
		u.errorf(0, "the expression is empty")
		return
	}
	var issues *cel.Issues
	if u.tree, issues = u.env.Parse(u.source); issues.Err() != nil {
		u.syntaxError(issues.Errors()[0])
		return
	}
	meaning, err := cel.AstToString(u.tree)
	if err != nil {
		meaning = u.program.source
	}
	u.resolveOptionalFields()
	used := append(u.resolveNamed("list"), u.resolveNamed("map")...)
	if u.failed {
		return
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(used))) {
		meaning += "\x00" + u.digests[name]
	}
	checked, issues := u.env.Check(u.tree)
	if issues.Err() != nil {
		u.typeErrors(issues.Errors())
		return
	}
	u.tree, u.program.checked, u.program.meaning = checked, checked, meaning
	if u.inspect(); u.failed {
		return
	}
	if u.program.cel, err = u.env.Program(checked, u.programOptions()...); err != nil {
		u.errorf(0, "%v", err)
	}
}

func (u *unit) errorf(index int, format string, args ...any) {
	u.add(Issue{Index: index, Message: fmt.Sprintf(format, args...)})
}

func (u *unit) add(issue Issue) {
	u.issues, u.failed = append(u.issues, issue), u.failed || !issue.Warning
}
