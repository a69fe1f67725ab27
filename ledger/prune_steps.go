package ledger

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"time"
)

const (
	// A prune's commits are not synced, so the write lock is not held across an
	// fsync. A power cut can only undo its last steps, whole.
	prunerParameters = "mode=rw&_synchronous=NORMAL&_busy_timeout=30000&_txlock=immediate"
	// pruneRows keeps a step far shorter than the writer's patience with a lock.
	pruneRows = 256
	// minPrunePause is the least time for which the lock is left free after a step.
	minPrunePause = 5 * time.Millisecond
)

// remove carries out the plan. The action comes first, so that no row goes unrecorded.
func (p *pruning) remove(ctx context.Context) error {
	db, err := connect(p.reader.path, prunerParameters)
	if err != nil {
		return err
	}
	defer db.Close()
	err = pruneStep(ctx, db, func(tx *sql.Tx) error {
		a := p.action()
		_, err := tx.ExecContext(ctx, "INSERT INTO actions (time, action, record) VALUES (?, ?, ?)", nanos(a.Time), a.Action, encode(&a, nil))
		return err
	})
	for err == nil && p.anchor < p.through {
		err = p.moveAnchor(ctx, db, min(p.anchor+pruneRows, p.through))
	}
	for _, rows := range []oldRows{
		{"calls", "INDEXED BY calls_time", "time", oldCall}, {"asks", "NOT INDEXED", "seq", oldReadAsk}, {"actions", "NOT INDEXED", "seq", oldAction},
	} {
		if err == nil {
			err = p.removeRows(ctx, db, rows)
		}
	}
	return err
}

// moveAnchor removes the detections up to seq. The head allows it first: an anchor
// ahead of the head is damage, and one behind it is not.
func (p *pruning) moveAnchor(ctx context.Context, db *sql.DB, seq int64) error {
	if err := raisePruned(p.reader.headPath(), max(seq, p.allowed)); err != nil {
		return err
	}
	p.anchor = seq
	return pruneStep(ctx, db, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, "REPLACE INTO anchor SELECT 1, seq, hash FROM detections WHERE seq = ?", seq)
		if err == nil {
			_, err = tx.ExecContext(ctx, "DELETE FROM detections WHERE seq <= (SELECT seq FROM anchor)")
		}
		return err
	})
}

// oldRows are the rows of a table that meet a condition, and the index and column
// along which they are found.
type oldRows struct{ table, index, order, condition string }

// removeRows finds each step's rows before it takes the lock, so that no search
// holds up the writer.
func (p *pruning) removeRows(ctx context.Context, db *sql.DB, old oldRows) error {
	find := fmt.Sprintf(`SELECT json_group_array(seq), max(place) FROM
		(SELECT seq, %[3]s AS place FROM %[1]s %[2]s WHERE %[3]s >= :from AND %[4]s ORDER BY %[3]s LIMIT :rows)`, old.table, old.index, old.order, old.condition)
	remove := "DELETE FROM " + old.table + " NOT INDEXED WHERE seq IN (SELECT value FROM json_each(:seqs)) AND " + old.condition
	for from := (sql.NullInt64{Int64: math.MinInt64}); ; {
		var seqs string
		err := p.reader.db.QueryRowContext(ctx, find, p.args(sql.Named("from", from.Int64), sql.Named("rows", pruneRows))...).Scan(&seqs, &from)
		if err != nil || !from.Valid {
			return err
		}
		err = pruneStep(ctx, db, func(tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, remove, p.args(sql.Named("seqs", seqs))...)
			return err
		})
		if err != nil {
			return err
		}
	}
}

// pruneStep runs one transaction, and then leaves the lock free for twice as long
// as it held it. SQLite has no queue for the lock: the writer polls for it.
func pruneStep(ctx context.Context, db *sql.DB, fn func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	start := time.Now()
	if err := fn(tx); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	select {
	case <-time.After(max(2*time.Since(start), minPrunePause)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
