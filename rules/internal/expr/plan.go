package expr

import (
	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"
)

// binary is the body of a function of two arguments.
type binary func(left, right ref.Val) ref.Val

// programOptions swaps in the steps that were prepared at load.
func (u *unit) programOptions() []cel.ProgramOption {
	options := []cel.ProgramOption{cel.EvalOptions(cel.OptOptimize), cel.CustomDecoratorV2(u.decorate)}
	if len(u.loops) > 0 {
		options = append(options, cel.CostLimit(maxCost), cel.CostTracking(coster{}))
	}
	return options
}

func (u *unit) decorate(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	if u.loops[step.ID()] {
		return turn{step}, nil
	}
	if call, ok := step.(interpreter.InterpretableCall); ok && u.bound[call.ID()] != nil {
		return &boundCall{call.ID(), call.Args(), u.bound[call.ID()]}, nil
	}
	return step, nil
}

// The names under which CEL's cost tracker sees the steps below.
const (
	turnName  = "@turn"
	boundName = "@bound"
)

// turn is the condition of a comprehension in the guise of a call, so that each
// turn can be given a price.
type turn struct{ interpreter.InterpretableV2 }

func (turn) Function() string                    { return turnName }
func (turn) OverloadID() string                  { return turnName }
func (turn) Args() []interpreter.InterpretableV2 { return nil }

// boundCall has a name of its own, so that CEL's optimiser leaves it alone and
// its tracker does not charge it as a scan.
type boundCall struct {
	id   int64
	args []interpreter.InterpretableV2
	body binary
}

func (c *boundCall) ID() int64                           { return c.id }
func (*boundCall) Function() string                      { return boundName }
func (*boundCall) OverloadID() string                    { return boundName }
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
