package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"time"
)

const (
	// pageRows is how many rows are read at a time. No transaction is open
	// between pages, so a slow consumer does not keep the WAL from being reused.
	pageRows     = 512
	pollInterval = 100 * time.Millisecond
)

// Cursor streams the rows that a filter picks, oldest first, in flat memory.
// It is not safe for concurrent use.
type Cursor[T any] struct {
	reader *Reader
	query  query
	decode func(seq int64, record []byte) (T, error)
	// The rows still to come have a seq in (after, through]. end is the table's
	// last seq when through was set.
	after, through, end int64
	truncated           bool
}

func (c *Cursor[T]) start(ctx context.Context, limit int) (*Cursor[T], error) {
	if err := c.place(ctx, limit); err != nil {
		return nil, readError(c.reader.path, err)
	}
	return c, nil
}

func (c *Cursor[T]) place(ctx context.Context, limit int) (err error) {
	db := c.reader.db
	if c.end, err = c.reader.lastSeq(ctx, c.query.table); err != nil {
		return err
	}
	end := max(c.end, c.after)
	if c.after, c.through, err = c.query.narrow(ctx, db, c.after, c.end); err != nil {
		return err
	}
	c.end = end
	if err := c.query.chooseIndex(ctx, db, c.after, c.through); err != nil || limit <= 0 {
		return err
	}
	// The cursor starts just after the newest row that the limit leaves out.
	text, args := c.query.sql("seq", c.after, c.through)
	err = db.QueryRowContext(ctx, text+" ORDER BY seq DESC LIMIT 1 OFFSET ?", append(args, limit)...).Scan(&c.after)
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	c.truncated = true
	return err
}

// Truncated reports whether the filter's Limit left older rows out.
func (c *Cursor[T]) Truncated() bool { return c.truncated }

// All yields the rows that it has not yielded before, up to the last that
// existed when the cursor was made or [Cursor.Wait] returned. A record that
// cannot be decoded is yielded as an error, and the caller may carry on past it.
// Any other error is the last thing yielded.
func (c *Cursor[T]) All(ctx context.Context) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for c.after < c.through {
			page, err := c.readPage(ctx)
			for _, stored := range page {
				c.after = stored.seq
				row, err := c.decode(stored.seq, stored.record)
				if err != nil {
					err = fmt.Errorf("row %d of %s in the ledger %s is damaged: %w", stored.seq, c.query.table, c.reader.path, err)
				}
				if !yield(row, err) {
					return
				}
			}
			if err != nil {
				yield(*new(T), readError(c.reader.path, err))
				return
			}
			if len(page) < pageRows {
				c.after = c.through
			}
		}
	}
}

type storedRow struct {
	seq    int64
	record []byte
}

func (c *Cursor[T]) readPage(ctx context.Context) (page []storedRow, err error) {
	text, args := c.query.sql("seq, record", c.after, c.through)
	err = eachRow(ctx, c.reader.db, func(rows *sql.Rows) error {
		var row storedRow
		if err := rows.Scan(&row.seq, &row.record); err != nil {
			return err
		}
		page = append(page, row)
		return nil
	}, text+" ORDER BY seq LIMIT ?", append(args, pageRows)...)
	return page, err
}

// Wait returns once rows have been added, or with ctx's error. [Cursor.All] then
// yields those that the filter picks, which may be none, whatever its Limit.
func (c *Cursor[T]) Wait(ctx context.Context) error {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for {
		end, err := c.reader.lastSeq(ctx, c.query.table)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			return readError(c.reader.path, err)
		case end > c.end:
			if c.after >= c.through {
				c.after = c.end
			}
			c.through, c.end = end, end
			return nil
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
		}
	}
}
