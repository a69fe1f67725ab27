package expr

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"

	"github.com/weir/weir/events/lazy"
	"github.com/weir/weir/rules/yamldoc"
)

func (u *unit) indexOf(err *cel.Error) int {
	index := max(err.Location.Column(), 0)
	for _, line := range strings.SplitAfter(u.source, "\n")[:min(max(err.Location.Line()-1, 0), strings.Count(u.source, "\n"))] {
		index += len([]rune(line))
	}
	return index
}

var offending = lazy.Regexp(`(?s)(?:input|error at:|at) '(.*?)'(?: expecting.*)?$`)

// syntaxError rewords the parser's first complaint. Those after it are mostly
// its echoes.
func (u *unit) syntaxError(err *cel.Error) {
	message := strings.TrimPrefix(err.Message, "Syntax error: ")
	if found := offending.FindStringSubmatch(message); found != nil {
		switch token := strings.TrimSpace(found[1]); {
		case token == "<EOF>":
			message = "the expression ends too early; is a bracket or an operand missing?"
		case token == "and" || token == "or" || token == "AND" || token == "OR":
			message = "unexpected " + token + "; write && for and, || for or and ! for not"
		case strings.HasPrefix(token, "="):
			message = "unexpected =; write == to compare"
		case strings.ContainsAny(token[:min(1, len(token))], `"'`) && strings.Contains(token, `\`):
			message = `bad escape in a string; write a regular expression as r"..."`
		case strings.ContainsAny(token[:min(1, len(token))], `"'`) && strings.Contains(message, "recognition"):
			message = "the string is not closed"
		default:
			message = "unexpected " + token + " in the expression"
		}
	}
	u.errorf(u.indexOf(err), "%s", message)
}

var (
	undeclared = lazy.Regexp(`^undeclared reference to '(.*?)'`)
	noOverload = lazy.Regexp(`^found no matching overload for '(.*?)' applied to '(.*)'$`)
	// otherNames are what people call things that CEL names differently.
	otherNames = map[string]string{
		"max": "math.greatest", "min": "math.least", "len": "size", "length": "size",
		"lower": "lowerAscii", "upper": "upperAscii", "time": "event.time", "type": "event.type",
	}
)

func (u *unit) typeErrors(errs []*cel.Error) {
	nodes := map[int64]ast.Expr{}
	for _, e := range u.nodes() {
		nodes[e.ID()] = e
	}
	for _, err := range errs {
		index, message, e := u.indexOf(err), err.Message, nodes[err.ExprID]
		if found := undeclared.FindStringSubmatch(message); found != nil && e != nil {
			index, message = u.unknownName(e, found[1], index)
		} else if found := noOverload.FindStringSubmatch(message); found != nil {
			message = wrongTypes(found[1], found[2])
		} else if strings.HasPrefix(message, "undefined field") && e != nil {
			if of, name, ok := selection(e); ok {
				var names []string
				for _, full := range fieldNames(of.AsIdent()) {
					names = append(names, strings.TrimPrefix(full, of.AsIdent()+"."))
				}
				hint := strings.Replace(yamldoc.Suggest(name, names), "mean ", "mean "+of.AsIdent()+".", 1)
				index, message = u.start(of), "unknown field "+of.AsIdent()+"."+name+hint
			}
		}
		u.errorf(index, "%s", message)
	}
}

func (u *unit) unknownName(e ast.Expr, name string, index int) (int, string) {
	what, choices := "name", append(fieldNames(""), "lists")
	for _, f := range fields {
		if strings.HasSuffix(f.name, "."+name) && e.Kind() != ast.CallKind {
			return index, "unknown name " + name + " (did you mean " + strings.Join(endingIn(name), " or ") + "?)"
		}
		choices = append(choices, f.group())
	}
	if e.Kind() == ast.CallKind {
		what, index = "function", max(index-len(name), 0)
		choices = slices.DeleteFunc(slices.Sorted(maps.Keys(u.env.Functions())), func(name string) bool {
			return !unicode.IsLetter(rune(name[0]))
		})
	}
	hint := yamldoc.Suggest(name, choices)
	if other := otherNames[name]; other != "" {
		hint = " (did you mean " + other + "?)"
	} else if hint == "" && what == "name" {
		hint = " (a string needs quotes of its own, as in '\"text\"')"
	}
	return index, "unknown " + what + " " + name + hint
}

func endingIn(name string) []string {
	var names []string
	for _, f := range fields {
		if strings.HasSuffix(f.name, "."+name) {
			names = append(names, f.name)
		}
	}
	return names
}

func wrongTypes(function, arguments string) string {
	if symbol, ok := operators.FindReverse(function); ok && symbol != "" {
		function = symbol
	}
	message := strings.ReplaceAll(function, "_?_:_", "?:") + " does not take " + strings.ReplaceAll(arguments, groupPrefix, "")
	switch {
	case strings.Contains(arguments, "int") && strings.Contains(arguments, "double"):
		message += "; write 2.0 for 2, or convert with double(x)"
	case strings.Contains(arguments, "string, list(int)"):
		message += "; quote the items of the list to make them strings"
	case strings.HasPrefix(arguments, "(type"):
		message += "; the type of the event is event.type"
	}
	return message
}
