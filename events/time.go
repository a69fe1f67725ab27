package events

import (
	"fmt"
	"math/big"
	"strings"
	"time"
)

// Counters keep time as int64 nanoseconds, which leaves room for any window
// after these years.
const minYear, maxYear = 1970, 2150

// A fraction of a second is accepted after the seconds of any layout.
var timeLayouts = func() (layouts []string) {
	for _, date := range []string{"2006-01-02T", "2006-01-02 ", "2006/01/02 "} {
		for _, clock := range []string{"15:04:05", "15:04"} {
			for _, zone := range []string{"Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " Z0700 MST", ""} {
				layouts = append(layouts, date+clock+zone)
			}
		}
	}
	return append(layouts, "2006-01-02", "2006/01/02", "20060102T150405Z0700", "20060102T150405",
		"Mon, 2 Jan 2006 15:04:05 -0700", "Mon, 2 Jan 2006 15:04:05", "02/Jan/2006:15:04:05 -0700")
}()

// ParseTime reads the usual spellings of a moment: RFC 3339 and its relatives
// with a space or without a zone (taken as UTC), RFC 1123, and Unix time in
// seconds, milliseconds, microseconds or nanoseconds. It refuses to guess at
// 01/02/2026 or at a zone abbreviation other than UTC and GMT.
func ParseTime(text string) (time.Time, error) {
	t, ok := parseTime(strings.TrimSpace(text))
	if !ok {
		return time.Time{}, fmt.Errorf("%q is not a time (write it like 2026-01-05T10:00:00Z, or as Unix seconds)", clip(text))
	}
	return t.UTC(), checkYear(t)
}

func checkYear(t time.Time) error {
	if year := t.UTC().Year(); !t.IsZero() && (year < minYear || year > maxYear) {
		return fmt.Errorf("the year %d is not between %d and %d", year, minYear, maxYear)
	}
	return nil
}

func parseTime(text string) (time.Time, bool) {
	if decimal.MatchString(text) {
		return parseUnix(text)
	}
	upper := strings.ToUpper(text)
	for _, candidate := range []string{upper, strings.TrimSuffix(strings.TrimSuffix(upper, " UTC"), " GMT")} {
		for _, layout := range timeLayouts {
			if t, err := time.Parse(layout, candidate); err == nil {
				return t, true
			}
		}
	}
	return time.Time{}, false
}

// parseUnix tells the unit from the size, which is unambiguous after 1973.
func parseUnix(text string) (time.Time, bool) {
	value, _ := new(big.Rat).SetString(text)
	unit := int64(time.Second)
	for limit := int64(1e11); unit > 1 && value.Cmp(big.NewRat(limit, 1)) >= 0; limit *= 1000 {
		unit /= 1000
	}
	value.Mul(value, big.NewRat(unit, 1))
	nanos := new(big.Int).Quo(value.Num(), value.Denom())
	return time.Unix(0, nanos.Int64()), nanos.IsInt64()
}
