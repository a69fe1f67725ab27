package rules

import (
	"slices"
	"strings"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/internal/expr"
	"github.com/weir/weir/rules/yamldoc"
)

// Expr is a compiled CEL expression. Its methods take a normalised event, and
// their errors never quote a value that [Expr.Sensitive] guards.
type Expr struct{ program *expr.Program }

// String is the expression as written, trimmed. It names a part of a key.
func (x *Expr) String() string {
	if x == nil {
		return ""
	}
	return x.program.Source()
}

// Bool evaluates a condition. A nil Expr is true.
func (x *Expr) Bool(e *events.SecurityEvent) (bool, error) {
	if x == nil {
		return true, nil
	}
	return x.program.Bool(e)
}

// Text evaluates a part of a key, or a distinct value: a string as it is, any
// other scalar in plain form, and a list or a map as JSON with sorted keys.
func (x *Expr) Text(e *events.SecurityEvent) (string, error) { return x.program.Text(e) }

// Units evaluates a quantity and multiplies it by scale, which is that of the
// limit's measure. The result is rounded to nearest, but never from a positive
// value to zero, and is at most 1<<62. A negative number is an error.
func (x *Expr) Units(e *events.SecurityEvent, scale int64) (int64, error) {
	number, err := x.program.Number(e)
	return number.Units(scale), err
}

// Part is a piece of an expression with its value for one event.
type Part = expr.Part

// Explain evaluates a condition part by part. It is slow, and nil for a nil Expr.
func (x *Expr) Explain(e *events.SecurityEvent) *Part {
	if x == nil {
		return nil
	}
	return new(x.program.Explain(e))
}

// Sensitive reports whether the expression reads a field that may hold a secret:
// mcp.arguments, http.path, http.query, labels or credential.
func (x *Expr) Sensitive() bool { return x != nil && x.program.Sensitive() }

// result is what an expression's place asks of it.
type result struct {
	name string
	// types names the CEL types that will do. Nil means any.
	types []string
}

var (
	condition = result{"true or false", []string{"bool", "dyn"}}
	quantity  = result{"a number", []string{"int", "uint", "double", "dyn"}}
	anyValue  = result{}
)

// expr compiles the expression at n for a rule on the given event types. It
// returns nil when n is absent or wrong.
func (c *compiler) expr(n *yamldoc.Node, want result, types []events.Type) *Expr {
	source, ok := n.Text()
	if !ok {
		return nil
	}
	program, issues := c.cel.Compile(source)
	for _, issue := range issues {
		if program == nil && n.Kind() == yamldoc.Plain && strings.Count(source, "(") != strings.Count(source, ")") {
			issue.Message += " (inside [ ] or { }, an expression with a comma needs single quotes)"
		}
		problem := n.Problem(issue.Index, issue.Message)
		if issue.List != "" {
			problem = c.lists[issue.List].items[issue.Index].Problem(-1, issue.Message)
		}
		if issue.Warning {
			c.warnings = append(c.warnings, problem)
		} else {
			c.problems = append(c.problems, problem)
		}
	}
	if program == nil {
		return nil
	}
	for _, read := range program.Reads() {
		carried := slices.ContainsFunc(types, func(t events.Type) bool { return t.Body() == read.Body })
		if read.Body != "" && len(types) > 0 && !carried {
			c.problems = append(c.problems, n.Problem(read.Index,
				read.Field+" is never set here: "+join(types)+" events have no "+read.Body+" body"))
		}
	}
	if want.types != nil && !slices.Contains(want.types, program.Type()) {
		n.Errorf("the expression must give %s, but its type is %s", want.name, program.Type())
		return nil
	}
	c.written = append(c.written, writtenExpr{n, program})
	// Rules with the same expression share one Expr, so it need be evaluated only once.
	if c.exprs[program] == nil {
		c.exprs[program] = &Expr{program}
	}
	return c.exprs[program]
}

func join(types []events.Type) string {
	names := make([]string, len(types))
	for i, t := range types {
		names[i] = string(t)
	}
	return strings.Join(names, " and ")
}

// key compiles a per.
func (c *compiler) key(n *yamldoc.Node, types []events.Type) []*Expr {
	parts := []*Expr{}
	for _, item := range n.Items() {
		x := c.expr(item, anyValue, types)
		switch {
		case x == nil:
		case slices.Contains(meanings(parts...), x.program.Meaning()):
			item.Errorf("%s is in the key twice", x)
		default:
			if len(x.program.Reads()) == 0 {
				c.warn(item, "this part of the key reads nothing from the event, so it is the same for all")
			}
			parts = append(parts, x)
		}
	}
	slices.SortFunc(parts, func(a, b *Expr) int { return budgets.ComparePer(a.String(), b.String()) })
	return parts
}
