package api

import (
	"errors"
	"time"

	"github.com/weir/weir/events"
)

// ErrMonths is the error of a span such as 6M, whose writer may mean months or minutes.
var ErrMonths = errors.New("a capital M is ambiguous: write m for minutes, or 30d for a month")

// ParseSpan is [events.ParseDuration], with errors that are worded for an operator.
func ParseSpan(text string) (time.Duration, error) {
	span, err := events.ParseDuration(text)
	if bad, ok := errors.AsType[*events.UnitError](err); ok && bad.Unit == "M" {
		return 0, ErrMonths
	}
	if err != nil {
		return 0, errors.New("want a duration such as 10m, 12h or 7d")
	}
	return span, nil
}
