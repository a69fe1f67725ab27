package prices

import (
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"

	"github.com/weir/weir/events"
)

// A rate is pico-dollars for a million tokens, or for a thousand uses. It is
// finer than [events.USD] because feeds hold rates such as 1/24.
type rate int64

const (
	rateDecimals      = 12
	dollar       rate = 1e12
	nanoDollar   rate = 1e3
	maxRate           = 1e6 * dollar
)

// parseRate reads a decimal number of dollars, to the nearest pico-dollar.
func parseRate(text string) (rate, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	if whole != "" && len(fraction) <= rateDecimals {
		digits := whole + fraction + strings.Repeat("0", rateDecimals-len(fraction))
		if n, err := strconv.ParseUint(digits, 10, 63); err == nil && rate(n) <= maxRate {
			return rate(n), nil
		}
	}
	// ParseUSD bounds the digits and the exponent before big.Rat sees them.
	if usd, err := events.ParseUSD(text); err == nil && usd <= maxRate.usd() {
		if dollars, ok := new(big.Rat).SetString(text); ok && dollars.Sign() >= 0 {
			n, err := strconv.ParseInt(dollars.Mul(dollars, big.NewRat(int64(dollar), 1)).FloatString(0), 10, 64)
			return min(rate(n), maxRate), err
		}
	}
	return 0, fmt.Errorf("%.40s is not a number of dollars from 0 to a million", text)
}

func (r rate) String() string {
	text := fmt.Sprintf("%d.%0*d", r/dollar, rateDecimals, r%dollar)
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

func (r rate) usd() events.USD { return events.USD((r + nanoDollar/2) / nanoDollar) }

// A bill is an exact sum of count × rate × percent, in 128 bits. It saturates.
type bill struct{ hi, lo uint64 }

const billPerNanoDollar = uint64(nanoDollar) * 1e6 * 100

// add charges for n of an item. A surcharge is on tokens, never on fees.
func (b *bill) add(i item, n int64, r rate, percent uint64) {
	if i.isFee() {
		percent = 100 * 1000
	}
	hi, lo := bits.Mul64(uint64(n), uint64(r))
	over, hi := bits.Mul64(hi, percent)
	up, lo := bits.Mul64(lo, percent)
	hi, overAgain := bits.Add64(hi, up, 0)
	var carry uint64
	b.lo, carry = bits.Add64(b.lo, lo, 0)
	b.hi, carry = bits.Add64(b.hi, hi, carry)
	if over|overAgain|carry != 0 {
		*b = bill{math.MaxUint64, math.MaxUint64}
	}
}

// usd rounds to the nearest nano-dollar.
func (b *bill) usd() events.USD {
	if b.hi >= billPerNanoDollar {
		return math.MaxInt64
	}
	nanos, rest := bits.Div64(b.hi, b.lo, billPerNanoDollar)
	if nanos >= math.MaxInt64 {
		return math.MaxInt64
	}
	if rest >= billPerNanoDollar/2 {
		nanos++
	}
	return events.USD(nanos)
}
