package ledger

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/events"
)

// Spend is the sum of a group of calls.
type Spend struct {
	// Group has a value for each name that the calls were grouped by.
	Group map[string]string `json:",embed"`
	// Calls counts those that have finished. The tokens and Cost are theirs.
	Calls            int64      `json:"calls"`
	InputTokens      int64      `json:"input_tokens"`
	OutputTokens     int64      `json:"output_tokens"`
	CacheReadTokens  int64      `json:"cache_read_tokens"`
	CacheWriteTokens int64      `json:"cache_write_tokens"`
	Cost             events.USD `json:"cost_usd"`
	// Estimated is the part of Cost that rests on estimated counts or on the
	// fallback price.
	Estimated events.USD `json:"estimated_usd"`
	// Held is the worst case of the calls still in flight. It is not in Cost.
	Held events.USD `json:"held_usd"`
}

var spendGroups = map[string]func(*Call) string{
	"corp":       func(c *Call) string { return c.Corp },
	"profile":    func(c *Call) string { return c.Profile },
	"vm":         func(c *Call) string { return c.VM },
	"user":       func(c *Call) string { return c.User },
	"credential": func(c *Call) string { return c.Credential },
	"provider":   func(c *Call) string { return c.Provider },
	"model":      func(c *Call) string { return c.Name },
	"billing":    billing,
	"hour":       func(c *Call) string { return c.Time.Format("2006-01-02T15:00Z07:00") },
	"day":        func(c *Call) string { return c.Time.Format(time.DateOnly) },
	"month":      func(c *Call) string { return c.Time.Format("2006-01") },
}

func billing(c *Call) string {
	if c.Subscription {
		return "subscription"
	}
	return "tokens"
}

// SpendGroups lists the names that [Reader.Spend] can group by.
func SpendGroups() []string { return slices.Sorted(maps.Keys(spendGroups)) }

// Spend sums the calls that f picks, in the order of their groups. Hours, days
// and months are those of the zone.
func (r *Reader) Spend(ctx context.Context, f CallFilter, by []string, zone *time.Location) ([]Spend, error) {
	for _, name := range by {
		if spendGroups[name] == nil {
			return nil, fmt.Errorf("cannot group by %q; the groups are %s", name, strings.Join(SpendGroups(), ", "))
		}
	}
	cursor, err := r.Calls(ctx, f)
	if err != nil {
		return nil, err
	}
	sums, values := map[string]*Spend{}, make([]string, len(by))
	for c, err := range cursor.All(ctx) {
		if err != nil {
			return nil, err
		}
		c.Time = c.Time.In(zone)
		for i, name := range by {
			values[i] = spendGroups[name](&c)
		}
		key := strings.Join(values, "\x00\xff")
		if sums[key] == nil {
			sums[key] = &Spend{Group: map[string]string{}}
			for i, name := range by {
				sums[key].Group[name] = values[i]
			}
		}
		sums[key].add(&c)
	}
	rows := make([]Spend, 0, len(sums))
	for _, key := range slices.Sorted(maps.Keys(sums)) {
		rows = append(rows, *sums[key])
	}
	return rows, nil
}

func (s *Spend) add(c *Call) {
	if c.Status == Held {
		raise(&s.Held, c.Cost)
		return
	}
	s.Calls++
	raise(&s.InputTokens, c.InputTokens)
	raise(&s.OutputTokens, c.OutputTokens)
	raise(&s.CacheReadTokens, c.CacheReadTokens)
	raise(&s.CacheWriteTokens, c.CacheWriteTokens)
	if raise(&s.Cost, c.Cost); c.Estimated || c.UnknownModel {
		raise(&s.Estimated, c.Cost)
	}
}

// raise adds without wrapping around.
func raise[N ~int64](sum *N, n N) { *sum += min(n, math.MaxInt64-*sum) }
