package ledger

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"fmt"

	"github.com/weir/weir/events"
)

// Position is a place in the sequence of changes: how many detections, and how
// many openings and answers of asks, lie before it. Pruning does not move it.
type Position struct {
	Detections int64 `json:"detections"`
	Asks       int64 `json:"asks"`
}

// Change is a detection, or an ask as it stood when it was opened or answered.
// Neither is set if the stored record cannot be decoded.
type Change struct {
	// ID is the same whenever the change is read, and no other change has it.
	ID        string
	Detection *events.Detection
	Ask       *Ask
	// Position is the place just after the change.
	Position Position
}

// End is the position after the newest change.
func (r *Reader) End(ctx context.Context) (end Position, err error) {
	err = r.db.QueryRowContext(ctx, `SELECT seq, coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'ask_changes'), 0)
		FROM newest_detection`).Scan(&end.Detections, &end.Asks)
	if err != nil {
		return end, readError(r.path, err)
	}
	return end, nil
}

// Changes returns the first changes after a position, up to limit, in the order
// that they were recorded.
func (r *Reader) Changes(ctx context.Context, after Position, limit int) (changes []Change, err error) {
	err = eachRow(ctx, r.db, func(rows *sql.Rows) error {
		var detection, ask int64
		var record []byte
		if err := rows.Scan(&detection, &ask, &record); err != nil {
			return err
		}
		sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %s", detection, ask, record))
		change := Change{ID: fmt.Sprintf("%x", sum[:16])}
		if ask == 0 {
			after.Detections = detection
			if d, err := decodeDetection(detection, record); err == nil {
				change.Detection = &d
			}
		} else {
			after.Asks = ask
			if a, err := decode[Ask](record); err == nil {
				change.Ask = &a
			}
		}
		change.Position = after
		changes = append(changes, change)
		return nil
	}, `SELECT * FROM (SELECT seq, 0, record FROM detections WHERE seq > ?1 ORDER BY seq LIMIT ?3)
		UNION ALL SELECT * FROM (SELECT detection, seq, record FROM ask_changes WHERE seq > ?2 ORDER BY seq LIMIT ?3)
		ORDER BY 1, 2 LIMIT ?3`, after.Detections, after.Asks, limit)
	if err != nil {
		return nil, readError(r.path, err)
	}
	return changes, nil
}
