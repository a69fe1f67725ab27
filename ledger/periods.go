package ledger

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"time"
)

// period is a span of the calendar that calls are grouped by. SQLite knows no time
// zones, so it is told each offset that the zone has had since the first call.
type period struct {
	layout string
	// start is SQL for the local second at which the period starts, given one within it.
	// Both count from origin.
	start string
}

// origin is a midnight before any time that the ledger can hold, so that division
// rounds down. offsets is more than the seconds between any two zones.
const origin, offsets = -200_000 * 86400, 1 << 18

var periods = map[string]period{
	"hour":  {"2006-01-02T15:00Z07:00", "(%s) / 3600 * 3600"},
	"day":   {time.DateOnly, "(%s) / 86400 * 86400"},
	"month": {"2006-01", fmt.Sprintf("unixepoch(%%s + %[1]d, 'unixepoch', 'start of month') - (%[1]d)", origin)},
}

// sql is an expression for one number that holds a call's period and offset.
func (p period) sql(ctx context.Context, db *sql.DB, zone *time.Location) (string, error) {
	var first, last int64
	err := db.QueryRowContext(ctx, "SELECT coalesce((SELECT min(time) FROM calls), 0), coalesce((SELECT max(time) FROM calls), 0)").Scan(&first, &last)
	cases := ""
	for at := time.Unix(0, last).In(zone); ; {
		_, offset := at.Zone()
		local := fmt.Sprintf("time / 1000000000 - (time %% 1000000000 < 0) + %d", int64(offset)-origin)
		key := fmt.Sprintf("("+p.start+") * %d + %d", local, offsets, offset+offsets/2)
		since, _ := at.ZoneBounds()
		switch {
		case nanos(since) > first && !since.After(at):
			cases += fmt.Sprintf(" WHEN time >= %d THEN %s", nanos(since), key)
			at = since.Add(-1)
		case cases == "":
			return key, err
		default:
			return "CASE" + cases + " ELSE " + key + " END", err
		}
	}
}

// label names the period that a value of that expression stands for.
func (p period) label(key string) string {
	n, _ := strconv.ParseInt(key, 10, 64) // SQLite has made it
	offset := n%offsets - offsets/2
	return time.Unix(n/offsets+origin-offset, 0).In(time.FixedZone("", int(offset))).Format(p.layout)
}
