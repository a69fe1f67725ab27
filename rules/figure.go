package rules

import (
	"cmp"
	"math/big"
	"strings"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/lazy"
	"github.com/weir/weir/rules/internal/expr"
	"github.com/weir/weir/rules/yamldoc"
)

// Figure is a limit's number: a constant, or an expression that gives each
// profile or VM its own.
type Figure struct {
	units   int64
	formula *Expr
	scale   int64
}

// Units is the figure for e in the units of the limit's counters. A fraction of
// an event, a token or a call is dropped, so that a cap is never rounded up.
func (f *Figure) Units(e *events.SecurityEvent) (int64, error) {
	if f.formula == nil {
		return f.units, nil
	}
	number, err := f.formula.program.Number(e)
	if f.scale == 1 {
		number = number.Floor()
	}
	return number.Units(f.scale), err
}

// meantAsNumber also takes in 1,000 and 10k, which deserve a better message than
// CEL would give them.
var meantAsNumber = lazy.Regexp(`^(\$.*|[-+]?[\d.][\d_.,' ]*([eE][-+]?\d+| ?[A-Za-z$%]*)|)$`)

// figure returns nil when n is absent or wrong.
func (c *compiler) figure(n *yamldoc.Node, measure budgets.Measure, types []events.Type) *Figure {
	text, ok := n.Text()
	if !ok {
		return nil
	}
	f := &Figure{scale: measure.Scale()}
	if text = strings.TrimSpace(text); meantAsNumber.MatchString(text) {
		if f.units, ok = constantUnits(n, text, measure); !ok {
			return nil
		}
		return f
	}
	if f.formula = c.expr(n, quantity, types); f.formula == nil {
		return nil
	}
	if len(f.formula.program.Reads()) > 0 {
		return f
	}
	units, err := f.Units(&events.SecurityEvent{})
	if err != nil {
		n.Errorf("%v", err)
		return nil
	}
	return &Figure{units: units, scale: f.scale}
}

func constantUnits(n *yamldoc.Node, text string, measure budgets.Measure) (int64, bool) {
	scale := measure.Scale()
	if measure != budgets.Cost && strings.Contains(text, "$") {
		n.Errorf("%s is not money; only cost is in dollars", measure)
		return 0, false
	}
	if scale == 1 {
		return n.Whole(0, expr.MaxUnits)
	}
	unit, size, err := measure.Unit(text)
	if err != nil {
		n.Errorf("%v", err)
		return 0, false
	}
	number, ok := n.Number(cmp.Or(unit, "$"))
	if !ok {
		return 0, false
	}
	exact := number.Mul(number, big.NewRat(size, 1))
	exact.Mul(exact, big.NewRat(scale, 1))
	units := new(big.Int).Quo(exact.Num(), exact.Denom())
	switch {
	case units.Cmp(big.NewInt(expr.MaxUnits)) > 0:
		n.Errorf("%s is too large; the most is %d", text, expr.MaxUnits/scale)
	case units.Sign() == 0 && exact.Sign() > 0:
		n.Errorf("%s is too small; %s is kept in steps of %g", text, measure, 1/float64(scale))
	default:
		return units.Int64(), true
	}
	return 0, false
}

// Constant returns the figure in counter units, if it is the same for every event.
func (f *Figure) Constant() (units int64, ok bool) { return f.units, f.formula == nil }
