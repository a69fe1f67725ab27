package events

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strings"
	"time"

	"github.com/weir/weir/events/lazy"
)

const (
	day = 24 * time.Hour
	// maxDays is a little less than a Duration holds.
	maxDays = 100_000
	// maxDigits, on each side of the point, keeps big.Rat from working hard.
	maxDigits = 30
)

var (
	errNotDuration = errors.New("want a duration such as 10m, 12h or 7d")

	durationPart  = lazy.Regexp(`^(\d[\d_]*(?:\.\d*)?|\.\d+) *(\pL+) *`)
	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "\u00b5s": time.Microsecond, "\u03bcs": time.Microsecond,
		"ms": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": day, "day": day, "w": 7 * day, "week": 7 * day,
	}
)

// UnitError is a part of a duration whose unit is unknown. M is one such, since
// its writer may mean months or minutes.
type UnitError struct{ Amount, Unit string }

func (e *UnitError) Error() string { return fmt.Sprintf("unknown unit %q", e.Unit) }

// ParseDuration reads a length of time as people write it, in rules and in commands:
// 90s, 1.5h, 1d12h or 2 weeks. Only zero needs no unit. It is never negative, days
// beyond 100,000 count as that many, and the sum stops at the largest Duration.
func ParseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	total := new(big.Rat)
	for rest, more := strings.TrimPrefix(text, "+"), true; more; more = rest != "" {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil {
			return 0, errNotDuration
		}
		unit, known := durationUnit(part[2])
		if !known {
			return 0, &UnitError{Amount: part[1], Unit: part[2]}
		}
		amount := durationAmount(part[1])
		if most := big.NewRat(int64(maxDays*day), int64(unit)); unit >= day && amount.Cmp(most) > 0 {
			amount = most
		}
		total.Add(total, amount.Mul(amount, big.NewRat(int64(unit), 1)))
		rest = rest[len(part[0]):]
	}
	if nanos := new(big.Int).Quo(total.Num(), total.Denom()); nanos.IsInt64() {
		return time.Duration(nanos.Int64()), nil
	}
	return math.MaxInt64, nil
}

func durationUnit(written string) (unit time.Duration, known bool) {
	name := strings.ToLower(written)
	if unit, known = durationUnits[name]; !known && len(name) > 2 {
		unit, known = durationUnits[strings.TrimSuffix(name, "s")]
	}
	return unit, known && written != "M"
}

// durationAmount may cut a number short: one that long is too large either way.
func durationAmount(number string) *big.Rat {
	whole, fraction, _ := strings.Cut(strings.TrimLeft(strings.ReplaceAll(number, "_", ""), "0"), ".")
	amount, _ := new(big.Rat).SetString(fmt.Sprintf("0%.*s.%.*s0", maxDigits, whole, maxDigits, fraction)) // the pattern has checked it
	return amount
}
