package api

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// ErrMonths is the error of a span such as 6M, whose writer may mean months or minutes.
var ErrMonths = errors.New("a capital M is ambiguous: write m for minutes, or 30d for a month")

var (
	// spanParts splits a span into its days or weeks, and what time.ParseDuration reads.
	spanParts = regexp.MustCompile(`^\+?(?:([0-9]{1,5}(?:\.[0-9]+)?)([dw]))?([0-9.].*[smh])?$`)
	capitalM  = regexp.MustCompile(`[0-9.]M($|[0-9.])`)
)

// ParseSpan reads a length of time as operators write it: 90s, 1h30m, 1d12h or 2w.
// It is never negative, and days beyond 100,000 count as that many.
func ParseSpan(text string) (time.Duration, error) {
	errSpan := errors.New("want a duration such as 10m, 12h or 7d")
	if text == "0" {
		return 0, nil
	}
	parts := spanParts.FindStringSubmatch(strings.ToLower(text))
	if parts == nil || parts[1]+parts[3] == "" {
		return 0, errSpan
	}
	rest, err := time.ParseDuration("0s" + parts[3])
	if err != nil {
		return 0, errSpan
	}
	if capitalM.MatchString(text) {
		return 0, ErrMonths
	}
	days, _ := strconv.ParseFloat("0"+parts[1], 64) // the pattern has checked it
	if parts[2] == "w" {
		days *= 7
	}
	const maxDays = 100_000 // a Duration holds little more
	whole := time.Duration(min(days, maxDays) * float64(24*time.Hour))
	return whole + min(rest, math.MaxInt64-whole), nil
}
