package expr

import (
	"errors"
	"math"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

// MaxUnits is the most that a quantity or a figure can be, in a counter's units.
const MaxUnits = 1 << 62

// Number is an integer or a double, with the other part zero. Integers never
// pass through a float.
type Number struct {
	whole  int64
	double float64
}

func numberOf(value ref.Val) (Number, bool) {
	switch value := value.(type) {
	case types.Int:
		return Number{whole: int64(value)}, true
	case types.Uint:
		return Number{whole: int64(min(value, math.MaxInt64))}, true
	case types.Double:
		return Number{double: float64(value)}, true
	default:
		return Number{}, false
	}
}

var (
	errNegative = errors.New("the result is negative")
	errNaN      = errors.New("the result is not a number")
)

func (n Number) checked() (Number, error) {
	switch {
	case n.whole < 0 || n.double < 0:
		return Number{}, errNegative
	case math.IsNaN(n.double):
		return Number{}, errNaN
	default:
		return n, nil
	}
}

// Units is the number times scale, up to [MaxUnits]. It is rounded to nearest,
// but something never becomes nothing.
func (n Number) Units(scale int64) int64 {
	switch {
	case n.double > 0:
		return max(int64(min(math.Round(n.double*float64(scale)), MaxUnits)), 1)
	case n.whole > MaxUnits/scale:
		return MaxUnits
	default:
		return n.whole * scale
	}
}

// Floor drops a fraction, unless that is only the error of a float.
func (n Number) Floor() Number {
	const slack = 1e-9
	n.double = math.Floor(n.double + slack)
	return n
}

// String writes a whole double as an integer, because JSON does not tell them apart.
func (n Number) String() string {
	switch size := math.Abs(n.double); {
	case size == 0:
		return strconv.FormatInt(n.whole, 10)
	case size < 1e-6 || size >= 1e21:
		return strconv.FormatFloat(n.double, 'g', -1, 64)
	default:
		return strconv.FormatFloat(n.double, 'f', -1, 64)
	}
}
