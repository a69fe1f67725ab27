package budgets

import (
	"fmt"

	"github.com/weir/weir/events/lazy"
)

var (
	byteUnit = lazy.Regexp(`(?i)[kmgt]?i?b$`)
	bytesIn  = map[string]int64{"": 1, "B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "TiB": 1 << 40}
)

// Unit returns the unit of bytes that ends an amount of a sum, as in 50MB, and its
// size. Without one, and for other measures, the unit is empty and the size is 1.
func (m Measure) Unit(amount string) (unit string, size int64, err error) {
	if m == Sum {
		unit = byteUnit.Compiled().FindString(amount)
	}
	if bytesIn[unit] == 0 {
		return "", 0, fmt.Errorf("%s is not a unit of bytes; use kB, MB, GB, TB, KiB, MiB, GiB or TiB", unit)
	}
	return unit, bytesIn[unit], nil
}
