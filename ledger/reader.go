package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/mattn/go-sqlite3"
)

const readerParameters = "mode=ro&_busy_timeout=5000"

// Reader reads a ledger, beside its writer or without one. It never changes the
// database and never holds up a commit. It is safe for concurrent use.
type Reader struct {
	path string
	db   *sql.DB
}

// OpenReader opens the ledger in dir. It fails, and makes no file, if there is none.
func OpenReader(dir string) (*Reader, error) {
	path := filepath.Join(dir, dbName)
	// The head is looked for first, since a new ledger gets it last.
	lost := checkNotLost(path)
	if hasContent(path) {
		if r, err := openReadOnly(path); !errors.Is(err, errNoTables) {
			return r, err
		}
	}
	if lost != nil {
		return nil, lost
	}
	return nil, fmt.Errorf("there is no ledger in %s (name the data folder of an engine that has run)", dir)
}

var errNoTables = errors.New("the database has no tables")

func openReadOnly(path string) (*Reader, error) {
	r, err := tryReader(path, readerParameters)
	// Even a reader needs to make SQLite's -wal and -shm files. Where it cannot
	// and there is no WAL, as in a read-only backup, the one file is everything.
	if (hasCode(err, sqlite3.ErrCantOpen) || hasCode(err, sqlite3.ErrReadonly)) && !hasContent(path+"-wal") {
		return tryReader(path, readerParameters+"&immutable=1")
	}
	return r, err
}

func tryReader(path, parameters string) (*Reader, error) {
	db, err := connect(path, parameters)
	if err != nil {
		return nil, err
	}
	format, err := readFormat(context.Background(), db, path)
	if err == nil && format == 0 {
		err = errNoTables
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &Reader{path: path, db: db}, nil
}

// Close ends the reader and its cursors.
func (r *Reader) Close() error { return r.db.Close() }

// lastSeq is the seq of a table's newest row, or zero.
func (r *Reader) lastSeq(ctx context.Context, table string) (seq int64, err error) {
	err = r.db.QueryRowContext(ctx, "SELECT coalesce(max(seq), 0) FROM "+table).Scan(&seq)
	return seq, err
}
