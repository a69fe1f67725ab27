package ledger

import (
	"context"
	"database/sql"
	"errors"
)

// Bookmark names a [Position] by the rows just before it. The ledgers of a cluster
// have their rows in one order, but one that joined late numbers them differently.
type Bookmark struct {
	DetectionTime int64  `json:"detection_time"`
	Detection     string `json:"detection"`
	Ask           string `json:"ask"`
	AskStatus     string `json:"ask_status"`
}

// What tells a row from its neighbours. A damaged record gives what it can.
const (
	detectionName = `concat_ws(' ', corp, vm, rule, iif(json_valid(record), record ->> 'event_id', ''))`
	changeStatus  = `coalesce(iif(json_valid(record), record ->> 'status', ''), '')`
)

// Bookmark names a position of this ledger.
func (r *Reader) Bookmark(ctx context.Context, at Position) (b Bookmark, err error) {
	for _, err := range []error{
		r.db.QueryRowContext(ctx, "SELECT time, "+detectionName+" FROM detections WHERE seq <= ? ORDER BY seq DESC LIMIT 1", at.Detections).Scan(&b.DetectionTime, &b.Detection),
		r.db.QueryRowContext(ctx, "SELECT id, "+changeStatus+" FROM ask_changes WHERE seq <= ? ORDER BY seq DESC LIMIT 1", at.Asks).Scan(&b.Ask, &b.AskStatus),
	} {
		if err != nil && !errors.Is(err, sql.ErrNoRows) {
			return b, readError(r.path, err)
		}
	}
	return b, nil
}

// Find is the position of a bookmark in this ledger. It errs toward the start: of
// rows that look alike it takes the first, and for one that it lacks, zero.
func (r *Reader) Find(ctx context.Context, b Bookmark) (at Position, err error) {
	err = r.db.QueryRowContext(ctx, `SELECT
		(SELECT coalesce(min(seq), 0) FROM detections INDEXED BY detections_time WHERE time = ? AND `+detectionName+` = ?),
		(SELECT coalesce(min(seq), 0) FROM ask_changes INDEXED BY ask_changes_id WHERE id = ? AND `+changeStatus+` = ?)`,
		b.DetectionTime, b.Detection, b.Ask, b.AskStatus).Scan(&at.Detections, &at.Asks)
	if err != nil {
		return at, readError(r.path, err)
	}
	return at, nil
}
