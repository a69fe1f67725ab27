package ledger

import (
	"context"
	"database/sql"
	"fmt"
	"hash/crc32"
)

// LoadState calls fn for each piece of state of one kind that is on disk, in
// order of key, and stops at fn's first error, which it returns. fn may keep
// the slices. A piece that fails its checksum is an error.
func (l *Ledger) LoadState(kind string, fn func(key, value []byte) error) error {
	var stop error
	err := eachRow(context.Background(), l.store.db, func(rows *sql.Rows) error {
		piece, crc := State{Kind: kind}, int64(0)
		if err := rows.Scan(&piece.Key, &piece.Value, &crc); err != nil {
			return err
		}
		if crc != piece.checksum() {
			stop = corruptError(l.store.path, fmt.Errorf("saved state of kind %q fails its checksum", kind))
		} else {
			stop = fn(piece.Key, piece.Value)
		}
		return stop
	}, "SELECT key, value, crc FROM state WHERE kind = ? ORDER BY key", kind)
	if stop == nil && err != nil {
		return readError(l.store.path, err)
	}
	return stop
}

// checksum guards a budget against a flipped bit, which SQLite does not notice.
func (s *State) checksum() int64 {
	crc := crc32.ChecksumIEEE([]byte(s.Kind))
	crc = crc32.Update(crc, crc32.IEEETable, s.Key)
	return int64(crc32.Update(crc, crc32.IEEETable, s.Value))
}
