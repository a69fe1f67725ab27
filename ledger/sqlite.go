package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"

	"github.com/mattn/go-sqlite3"
)

// connect opens a database by URI, in which no character of the path can pass
// for a parameter.
func connect(path, parameters string) (*sql.DB, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	uri := url.URL{Scheme: "file", Path: filepath.ToSlash(absolute), RawQuery: parameters}
	return sql.Open("sqlite3", uri.String())
}

// transact runs fn in a write transaction. It does not use [sql.Tx], which
// would prepare the connection's statements again each time.
func transact(ctx context.Context, conn *sql.Conn, fn func() error) error {
	_, err := conn.ExecContext(ctx, "BEGIN IMMEDIATE")
	if err == nil {
		err = fn()
	}
	if err == nil {
		_, err = conn.ExecContext(ctx, "COMMIT")
	}
	if err != nil {
		// After some errors SQLite has rolled back already, and this fails.
		_, _ = conn.ExecContext(ctx, "ROLLBACK")
	}
	return err
}

// eachRow runs a query and calls fn on each row, until fn returns an error.
func eachRow(ctx context.Context, db *sql.DB, fn func(*sql.Rows) error, query string, args ...any) error {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := fn(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func hasCode(err error, code sqlite3.ErrNo) bool {
	failure, ok := errors.AsType[sqlite3.Error](err)
	return ok && failure.Code == code
}

// readError words an error from reading the database.
func readError(path string, err error) error {
	if hasCode(err, sqlite3.ErrCorrupt) || hasCode(err, sqlite3.ErrNotADB) {
		return corruptError(path, err)
	}
	return fmt.Errorf("cannot read the ledger %s: %w", path, err)
}

const restoreAdvice = "restore the data folder from a backup, or move it aside to start again with fresh budgets"

func corruptError(path string, cause error) error {
	return fmt.Errorf("the ledger %s is corrupt: %w (%s)", path, cause, restoreAdvice)
}
