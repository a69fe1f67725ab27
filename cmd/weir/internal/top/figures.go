package top

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// figure writes a number in a few columns: 950, 0.25, 12.5k, 3M.
func figure[N int | int64 | float64](number N) string {
	n, unit := float64(number), ""
	if n >= 10_000 {
		for _, unit = range []string{"k", "M", "G", "T", "P"} {
			if n /= 1000; n < 999.95 {
				break
			}
		}
	}
	places := 1
	if n < 1 {
		places = 2
	}
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(n, 'f', places, 64), "0"), ".") + unit
}

func dollars(n float64) string {
	switch {
	case n >= 1000:
		return "$" + figure(math.Round(n))
	case n > 0 && n < 0.01:
		return fmt.Sprintf("$%.4f", n)
	default:
		return fmt.Sprintf("$%.2f", n)
	}
}

// span writes a duration in its two largest units.
func span(d time.Duration) string {
	s := int64(max(d, 0).Round(time.Second).Seconds())
	switch {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm%02ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh%02dm", s/3600, s/60%60)
	default:
		return fmt.Sprintf("%dd%02dh", s/86400, s/3600%24)
	}
}
