package events

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"

	"github.com/weir/weir/events/lazy"
)

// USD is money in nano-dollars. In JSON it is a decimal number of dollars.
type USD int64

// Dollar is one US dollar.
const Dollar USD = 1_000_000_000

// The exponent is short so that no input can make big.Rat work hard.
var decimal = lazy.Regexp(`^-?([0-9]{1,40}(\.[0-9]{0,400})?|\.[0-9]{1,400})([eE][-+]?[0-9]{1,3})?$`)

// ParseUSD reads an amount such as 5, $5, 0.25 or 1_000, to the nearest
// nano-dollar and without passing through a float.
func ParseUSD(text string) (USD, error) {
	plain := strings.ReplaceAll(strings.TrimPrefix(strings.TrimSpace(text), "$"), "_", "")
	if !decimal.MatchString(plain) {
		return 0, fmt.Errorf("%q is not an amount of dollars (write it like 5, $5 or 0.25)", clip(text))
	}
	dollars, _ := new(big.Rat).SetString(plain)
	nanos, err := strconv.ParseInt(dollars.Mul(dollars, big.NewRat(int64(Dollar), 1)).FloatString(0), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is too large an amount of dollars (the most is 9 billion)", clip(text))
	}
	return USD(nanos), nil
}

// Dollars is the amount as a float, for display and for CEL.
func (u USD) Dollars() float64 { return float64(u) / float64(Dollar) }

// String is the exact number of dollars, without a sign of currency.
func (u USD) String() string {
	sign, size := "", uint64(u)
	if u < 0 {
		sign, size = "-", -size
	}
	text := fmt.Sprintf("%s%d.%09d", sign, size/uint64(Dollar), size%uint64(Dollar))
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// MarshalJSON writes the exact number of dollars.
func (u USD) MarshalJSON() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalJSON reads a number, or a string that [ParseUSD] accepts.
func (u *USD) UnmarshalJSON(data []byte) (err error) {
	*u, err = ParseUSD(strings.Trim(string(data), `"`))
	return err
}

// clip shortens text that goes into an error message.
func clip(text string) string {
	const most = 64
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}
