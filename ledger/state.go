package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/crc32"
)

// LoadState calls fn for each piece of state of one kind that is on disk, in
// order of key, and stops at fn's first error, which it returns. fn may keep
// the slices. A piece that fails its checksum is an error.
func (l *Ledger) LoadState(kind string, fn func(key, value []byte) error) error {
	return eachState(context.Background(), l.store.db, l.store.path, func(piece State) error { return fn(piece.Key, piece.Value) }, "WHERE kind = ?", kind)
}

// LoadState is [Ledger.LoadState] for a ledger that may have another writer.
func (r *Reader) LoadState(ctx context.Context, kind string, fn func(key, value []byte) error) error {
	return eachState(ctx, r.db, r.path, func(piece State) error { return fn(piece.Key, piece.Value) }, "WHERE kind = ?", kind)
}

var errEnough = errors.New("the caller has seen enough")

// State calls visit for every piece of state, all as of one moment, until it
// returns false.
func (r *Reader) State(ctx context.Context, visit func(State) bool) error {
	err := eachState(ctx, r.db, r.path, func(piece State) error {
		if !visit(piece) {
			return errEnough
		}
		return nil
	}, "")
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

func eachState(ctx context.Context, db *sql.DB, path string, fn func(State) error, where string, args ...any) error {
	var stop error
	err := eachRow(ctx, db, func(rows *sql.Rows) error {
		piece, crc := State{}, int64(0)
		if err := rows.Scan(&piece.Kind, &piece.Key, &piece.Value, &crc); err != nil {
			return err
		}
		if crc != piece.checksum() {
			stop = corruptError(path, fmt.Errorf("saved state of kind %q fails its checksum", piece.Kind))
		} else {
			stop = fn(piece)
		}
		return stop
	}, "SELECT kind, key, value, crc FROM state "+where+" ORDER BY kind, key", args...)
	if stop == nil && err != nil {
		return readError(path, err)
	}
	return stop
}

// checksum guards a budget against a flipped bit, which SQLite does not notice.
func (s *State) checksum() int64 {
	crc := crc32.ChecksumIEEE([]byte(s.Kind))
	crc = crc32.Update(crc, crc32.IEEETable, s.Key)
	return int64(crc32.Update(crc, crc32.IEEETable, s.Value))
}
