package ledger

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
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

// spendColumns is the SQL for each group that is not a period.
var spendColumns = map[string]string{
	"corp": "corp", "profile": "profile", "vm": "vm", "provider": "provider", "model": "name",
	"user":       "coalesce(record ->> 'user', '')",
	"credential": "coalesce(record ->> 'credential', '')",
	"billing":    "iif(" + flagged("subscription") + ", 'subscription', 'tokens')",
}

// flagged is SQL for a record's having a field that is true. It is far quicker than
// parsing, and no string can pass for it, since a quote within one is escaped.
func flagged(field string) string { return `record GLOB '*` + field + `":true*'` }

// SpendGroups lists the names that [Reader.Spend] can group by.
func SpendGroups() []string {
	return slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(spendColumns)), maps.Keys(periods))))
}

// Spend sums the calls that f picks, in the order of their groups. Hours, days
// and months are those of the zone.
func (r *Reader) Spend(ctx context.Context, f CallFilter, by []string, zone *time.Location) ([]Spend, error) {
	for _, name := range by {
		if !slices.Contains(SpendGroups(), name) {
			return nil, fmt.Errorf("cannot group by %q; the groups are %s", name, strings.Join(SpendGroups(), ", "))
		}
	}
	calls, err := r.Calls(ctx, f)
	if err != nil {
		return nil, err
	}
	// SQLite runs a query on one core. A call keeps its seq, so it is in exactly one half.
	early, late := *calls, *calls
	early.through = calls.after + (calls.through-calls.after)/2
	late.after = early.through
	var more map[string]*Spend
	var lateErr error
	var wg sync.WaitGroup
	wg.Go(func() { more, lateErr = r.sumOrSaturate(ctx, &late, by, zone) })
	sums, err := r.sumOrSaturate(ctx, &early, by, zone)
	wg.Wait()
	if err = cmp.Or(err, lateErr); err != nil {
		return nil, readError(r.path, err)
	}
	for key, part := range more {
		if sums[key] == nil {
			sums[key] = &Spend{Group: part.Group}
		}
		sums[key].add(part)
	}
	rows := make([]Spend, 0, len(sums))
	for _, key := range slices.Sorted(maps.Keys(sums)) {
		rows = append(rows, *sums[key])
	}
	return rows, nil
}

func (r *Reader) sumOrSaturate(ctx context.Context, calls *Cursor[Call], by []string, zone *time.Location) (map[string]*Spend, error) {
	sums, err := r.sum(ctx, calls, by, zone, "sum(%[1]s)%[2]s")
	if err != nil && strings.Contains(err.Error(), "integer overflow") {
		// The high and low words cannot overflow, and the cast stops at the largest integer.
		return r.sum(ctx, calls, by, zone, "CAST(sum(%[1]s >> 32)%[2]s * 4294967296 + sum(%[1]s & 4294967295)%[2]s AS INTEGER)")
	}
	return sums, err
}

// The stages by which a call's figures are summed.
const (
	exactCall = iota
	estimatedCall
	heldCall
)

// sum has SQLite add the calls up. total is the SQL for a sum, given a column and a filter.
func (r *Reader) sum(ctx context.Context, calls *Cursor[Call], by []string, zone *time.Location, total string) (map[string]*Spend, error) {
	picked := []string{
		"input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cost",
		fmt.Sprintf("CASE WHEN status = '%s' THEN %d WHEN estimated OR %s THEN %d ELSE %d END AS stage",
			Held, heldCall, flagged("unknown_model"), estimatedCall, exactCall),
	}
	var keys []string
	for i, name := range by {
		column := spendColumns[name]
		if p, ok := periods[name]; ok {
			var err error
			if column, err = p.sql(ctx, r.db, zone); err != nil {
				return nil, err
			}
		}
		keys = append(keys, fmt.Sprint("key", i))
		picked = append(picked, column+" AS "+keys[i])
	}

	var part Spend
	values := make([]string, len(by))
	stage := func(test string, n int) string { return fmt.Sprintf(" FILTER (WHERE stage %s %d)", test, n) }
	finished := stage("!=", heldCall)
	results, into := []string{"count(*)" + finished}, []any{&part.Calls}
	for _, figure := range []struct {
		column, filter string
		into           *int64
	}{
		{"input_tokens", finished, &part.InputTokens}, {"output_tokens", finished, &part.OutputTokens},
		{"cache_read_tokens", finished, &part.CacheReadTokens}, {"cache_write_tokens", finished, &part.CacheWriteTokens},
		{"cost", finished, (*int64)(&part.Cost)}, {"cost", stage("=", estimatedCall), (*int64)(&part.Estimated)},
		{"cost", stage("=", heldCall), (*int64)(&part.Held)},
	} {
		results, into = append(results, "coalesce("+fmt.Sprintf(total, figure.column, figure.filter)+", 0)"), append(into, figure.into)
	}
	for i := range values {
		into = append(into, &values[i])
	}

	// The LIMIT keeps SQLite from merging the two queries, and sorting whole records.
	inner, args := calls.query.sql(strings.Join(picked, ", "), calls.after, calls.through)
	text := "SELECT " + strings.Join(append(results, keys...), ", ") + " FROM (" + inner + " LIMIT -1) GROUP BY " + strings.Join(keys, ", ")
	if len(keys) == 0 {
		text = "SELECT " + strings.Join(results, ", ") + " FROM (" + inner + " LIMIT -1) HAVING count(*) > 0"
	}
	sums := map[string]*Spend{}
	err := eachRow(ctx, r.db, func(rows *sql.Rows) error {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		group := make(map[string]string, len(by))
		for i, name := range by {
			if p, ok := periods[name]; ok {
				values[i] = p.label(values[i])
			}
			// As in a record, each byte that is not UTF-8 becomes U+FFFD.
			values[i] = string([]rune(values[i]))
			group[name] = values[i]
		}
		key := strings.Join(values, "\x00\xff")
		if sums[key] == nil {
			sums[key] = &Spend{Group: group}
		}
		sums[key].add(&part)
		return nil
	}, text, args...)
	return sums, err
}

func (s *Spend) add(part *Spend) {
	s.Calls += part.Calls
	raise(&s.InputTokens, part.InputTokens)
	raise(&s.OutputTokens, part.OutputTokens)
	raise(&s.CacheReadTokens, part.CacheReadTokens)
	raise(&s.CacheWriteTokens, part.CacheWriteTokens)
	raise(&s.Cost, part.Cost)
	raise(&s.Estimated, part.Estimated)
	raise(&s.Held, part.Held)
}

// raise adds without wrapping around.
func raise[N ~int64](sum *N, n N) { *sum += min(n, math.MaxInt64-*sum) }
