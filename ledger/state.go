package ledger

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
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

// statesAtOnce is how many pieces one statement puts. Calling the driver costs more than a row does.
const statesAtOnce = 64

func putState(rows int) string {
	return `INSERT INTO state (kind, key, value, crc) VALUES (?, ?, ?, ?)` + strings.Repeat(`, (?, ?, ?, ?)`, rows-1) +
		` ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value, crc = excluded.crc`
}

// latestState is the last piece that the entries have for each key, in the order of the table.
func latestState(entries []Entry) (pieces []*State) {
	for _, e := range slices.Backward(entries) {
		for i := range slices.Backward(e.State) {
			pieces = append(pieces, &e.State[i])
		}
	}
	compare := func(a, b *State) int { return cmp.Or(strings.Compare(a.Kind, b.Kind), bytes.Compare(a.Key, b.Key)) }
	slices.SortStableFunc(pieces, compare)
	return slices.CompactFunc(pieces, func(a, b *State) bool { return compare(a, b) == 0 })
}

// setState writes the state of the entries of one transaction.
func (in *inserts) setState(ctx context.Context, entries []Entry) error {
	var values []any
	for _, piece := range latestState(entries) {
		key := piece.Key
		if key == nil {
			key = []byte{} // The driver takes nil for NULL.
		}
		if len(piece.Value) > 0 {
			values = append(values, piece.Kind, key, piece.Value, piece.checksum())
		} else if _, err := in.deleteState.ExecContext(ctx, piece.Kind, key); err != nil {
			return err
		}
	}
	const columns = 4
	for len(values) > 0 {
		put, n := in.putStates, columns*statesAtOnce
		if len(values) < n {
			put, n = in.putState, columns
		}
		if _, err := put.ExecContext(ctx, values[:n]...); err != nil {
			return err
		}
		values = values[n:]
	}
	return nil
}
