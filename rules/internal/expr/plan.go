package expr

import (
	"regexp"
	"regexp/syntax"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"
)

// The limits on one evaluation. They are in CEL's cost units, of which a simple
// operation takes one, as do ten bytes of a string.
const (
	maxCost = 1_000_000
	// stepCost is charged for each turn of a comprehension. CEL's tracker takes
	// time that grows with the square of the turns, so they must stay few.
	stepCost = 200
)

// binary is the body of a function of two arguments.
type binary func(left, right ref.Val) ref.Val

// programOptions swaps in the calls that were bound at load, by their node's id.
func programOptions(bound map[int64]binary, superLinear bool) []cel.ProgramOption {
	options := []cel.ProgramOption{
		cel.EvalOptions(cel.OptOptimize),
		cel.CustomDecoratorV2(func(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
			if call, ok := step.(interpreter.InterpretableCall); ok && bound[call.ID()] != nil {
				return &boundCall{call.ID(), call.Args(), bound[call.ID()]}, nil
			}
			return step, nil
		}),
	}
	if superLinear {
		options = append(options, cel.CostLimit(maxCost), cel.CostTracking(stepCoster{}))
	}
	return options
}

// boundCall has a name of its own, so that CEL's optimiser leaves it alone and
// its tracker does not charge it as a scan.
type boundCall struct {
	id   int64
	args []interpreter.InterpretableV2
	body binary
}

func (c *boundCall) ID() int64                           { return c.id }
func (*boundCall) Function() string                      { return "@bound" }
func (*boundCall) OverloadID() string                    { return "bound" }
func (c *boundCall) Args() []interpreter.InterpretableV2 { return c.args }

func (c *boundCall) Eval(vars interpreter.Activation) ref.Val {
	return c.Exec(interpreter.AsFrame(vars))
}

func (c *boundCall) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	left, right := c.args[0].Exec(frame), c.args[1].Exec(frame)
	switch {
	case types.IsError(left):
		return left
	case types.IsError(right):
		return right
	default:
		return c.body(left, right)
	}
}

// stepCoster finds a comprehension's turns by the calls that its macros make:
// all and exists test their result, map and filter append to it.
type stepCoster struct{}

func (stepCoster) CallCost(function, overload string, _ []ref.Val, _ ref.Val) *uint64 {
	if function == operators.NotStrictlyFalse || overload == overloads.AddList {
		return new(uint64(stepCost))
	}
	return nil
}

// matchComputed is matches with a pattern that is only known at run time. CEL
// charges a call after it has run, which is too late for this one.
func matchComputed(text, pattern ref.Val) ref.Val {
	s, isText := text.(types.String)
	source, isPattern := pattern.(types.String)
	if !isText || !isPattern {
		return types.NewErr("matches: an argument is not a string")
	}
	if len(source) > maxComputedPattern {
		return types.NewErr("matches: the pattern is longer than %d bytes", maxComputedPattern)
	}
	parsed, err := syntax.Parse(string(source), syntax.Perl)
	if err != nil {
		return types.NewErr("matches: the pattern is not a regular expression")
	}
	if program, err := syntax.Compile(parsed.Simplify()); err != nil || int64(len(program.Inst))*int64(len(s)/10+1) > maxCost {
		return types.NewErr("matches: the pattern costs too much on a string this long")
	}
	matched, _ := regexp.MatchString(string(source), string(s))
	return types.Bool(matched)
}

const maxComputedPattern = 1024
