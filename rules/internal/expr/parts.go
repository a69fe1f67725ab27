package expr

import (
	"strconv"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/parser"
)

// Part is a piece of an expression with its value for one event.
type Part struct {
	Text string `json:"text"`
	// Value is written as in CEL. It is empty when the piece fails with Error.
	Value string `json:"value,omitempty"`
	Error string `json:"error,omitempty"`
	// Parts are the operands of a logical operator, or the arguments of a test
	// that are not constants.
	Parts []Part `json:"parts,omitempty"`
}

// Explain evaluates the expression and each of its parts by itself, also those
// that CEL would not have reached. It compiles them, so it is slow.
func (p *Program) Explain(e *event) Part {
	tree, _ := p.compiler.env.Parse(p.source) // it has parsed before
	scratch := *p.compiler
	scratch.done = map[string]compiled{}
	part, _ := scratch.explain(tree.NativeRep().Expr(), tree.NativeRep().SourceInfo(), e, true)
	part.Text = p.source
	return part
}

// explain is false for a piece that tells nothing: a constant.
func (c *Compiler) explain(node ast.Expr, info *ast.SourceInfo, e *event, condition bool) (part Part, tells bool) {
	var err error
	if part.Text, err = parser.Unparse(node, info, parser.WrapOnOperators()); err != nil {
		return part, false
	}
	program, _ := c.Compile(part.Text)
	if program == nil {
		return part, false
	}
	if value, err := program.eval(e); err != nil {
		part.Error = err.Error()
	} else if text, ok := value.(types.String); ok {
		part.Value = strconv.Quote(string(text))
	} else {
		part.Value = format(value)
	}
	function := node.AsCall().FunctionName()
	logical := function == operators.LogicalAnd || function == operators.LogicalOr || function == operators.LogicalNot
	children := arguments(node.AsCall())
	if logical && function != operators.LogicalNot {
		children = operands(node, function)
	}
	for _, child := range children {
		if !condition {
			break
		}
		if inner, tells := c.explain(child, info, e, logical); tells {
			part.Parts = append(part.Parts, inner)
		}
	}
	return part, len(program.reads) > 0
}
