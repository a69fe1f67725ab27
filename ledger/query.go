package ledger

import (
	"context"
	"database/sql"
	"math"
	"strings"
	"time"
)

// maxProbe is how many entries of an index are counted to judge its worth.
const maxProbe = 50_000

// query turns a filter into SQL. It chooses the index itself: SQLite has no
// statistics here, and could not tell a rare VM from a corp that has every row.
//
// An index on one column is ordered by seq within each value, so every query is
// a walk along a range of seq, in one index or in the table, with no sorting.
type query struct {
	table        string
	terms        []term
	since, until time.Time
	// timeUnindexed is for a table that is too small to need the index.
	timeUnindexed bool
	// index is the chosen index, or empty for the table itself.
	index string
}

// term is a condition that a column has one of some values.
type term struct {
	sql   string
	args  []any
	index string
}

func (q *query) indexed(column string, values ...string) { q.add(column, q.table+"_"+column, values) }

func (q *query) unindexed(column string, values ...string) { q.add(column, "", values) }

func (q *query) add(column, index string, values []string) {
	t := term{index: index}
	for _, value := range values {
		if value != "" {
			t.args = append(t.args, value)
		}
	}
	if len(t.args) > 0 {
		t.sql = column + " IN (?" + strings.Repeat(", ?", len(t.args)-1) + ")"
		q.terms = append(q.terms, t)
	}
}

// chooseIndex takes the index with the fewest entries to walk in (after, through].
func (q *query) chooseIndex(ctx context.Context, db *sql.DB, after, through int64) error {
	fewest := maxProbe
	for _, t := range q.terms {
		if t.index == "" {
			continue
		}
		if len(q.terms) == 1 {
			q.index = t.index
			break
		}
		var n int
		probe := "SELECT count(*) FROM (SELECT 1 FROM " + q.table + " INDEXED BY " + t.index + " WHERE seq > ? AND seq <= ? AND " + t.sql + " LIMIT ?)"
		if err := db.QueryRowContext(ctx, probe, append(append([]any{after, through}, t.args...), fewest)...).Scan(&n); err != nil {
			return err
		}
		if n < fewest || q.index == "" {
			q.index, fewest = t.index, n
		}
	}
	return nil
}

// narrow shrinks (after, through] to the rows that lie between since and until.
// Time follows seq closely but not exactly, so the time index gives the bounds.
func (q *query) narrow(ctx context.Context, db *sql.DB, after, through int64) (int64, int64, error) {
	if q.since.IsZero() && q.until.IsZero() || q.timeUnindexed {
		return after, through, nil
	}
	var first, last int64
	from, to := q.span()
	err := db.QueryRowContext(ctx, "SELECT coalesce(min(seq), 1), coalesce(max(seq), 0) FROM "+q.table+
		" INDEXED BY "+q.table+"_time WHERE time BETWEEN ? AND ?", from, to).Scan(&first, &last)
	return max(after, first-1), min(through, last), err
}

// span is the first and last nanosecond that the query picks.
func (q *query) span() (from, to int64) {
	from, to = nanos(q.since), math.MaxInt64
	if !q.until.IsZero() {
		to = nanos(q.until.Add(-1))
	}
	return from, to
}

// sql selects columns of the matching rows in (after, through].
func (q *query) sql(columns string, after, through int64) (string, []any) {
	text := "SELECT " + columns + " FROM " + q.table
	if q.index == "" {
		text += " NOT INDEXED"
	} else {
		text += " INDEXED BY " + q.index
	}
	text += " WHERE seq > ? AND seq <= ?"
	args := []any{after, through}
	for _, t := range q.terms {
		text, args = text+" AND "+t.sql, append(args, t.args...)
	}
	if !q.since.IsZero() || !q.until.IsZero() {
		from, to := q.span()
		text, args = text+" AND time BETWEEN ? AND ?", append(args, from, to)
	}
	return text, args
}
