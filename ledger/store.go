package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	// The long busy timeout lets Open wait for a reader that is recovering the WAL.
	writerParameters = "mode=rw&_journal_mode=WAL&_synchronous=FULL&_busy_timeout=5000&_cache_size=-16384"
	// Once open, a lock fails a commit quickly, since replies wait for it. A WAL
	// that grew behind a slow reader shrinks again.
	writerPragmas = "PRAGMA busy_timeout = 250; PRAGMA journal_size_limit = 67108864"
	// maxFullCheck is the largest database that Open checks from end to end. Of a
	// larger one it checks the state, which is what budgets depend on.
	maxFullCheck = 64 << 20
)

// store is the database and its head file. Only the writer's goroutine uses
// conn and what follows it.
type store struct {
	path   string
	db     *sql.DB
	damage error

	conn    *sql.Conn
	file    fs.FileInfo
	inserts inserts
	head    headFile
	// tip is what the next detection is chained to, and unsaved is whether it is
	// a row that the head file does not name yet.
	tip     link
	unsaved bool
}

func openStore(dir string) (*store, error) {
	s := &store{path: filepath.Join(dir, dbName), head: headFile{path: filepath.Join(dir, headName)}}
	if err := s.open(context.Background()); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *store) open(ctx context.Context) (err error) {
	if err := s.ensureFile(); err != nil {
		return err
	}
	if s.file, err = os.Stat(s.path); err != nil {
		return err
	}
	if s.db, err = connect(s.path, writerParameters); err != nil {
		return err
	}
	format, err := readFormat(ctx, s.db, s.path)
	if err != nil {
		return err
	}
	if format == 0 {
		err = s.begin()
	} else {
		err = s.check(ctx)
	}
	if err != nil {
		return err
	}
	if err := s.prepare(ctx, format); err != nil {
		return fmt.Errorf("cannot open the ledger %s for writing: %w", s.path, err)
	}
	return s.resume(ctx)
}

// ensureFile makes the database file if this is a new ledger. SQLite would make
// it readable by all, and gives its other files the same mode as this one.
func (s *store) ensureFile() error {
	if hasContent(s.path) {
		return nil
	}
	if err := checkNotLost(s.path); err != nil {
		return err
	}
	if err := os.WriteFile(s.path, nil, 0o600); err != nil {
		return fmt.Errorf("cannot make the ledger: %w", err)
	}
	return nil
}

// hasContent errs toward yes, so that a file that cannot be seen is not replaced.
func hasContent(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	return info.Size() > 0
}

// checkNotLost fails if the files beside an absent or empty database show that
// there was a ledger.
func checkNotLost(path string) error {
	if hasContent(path) {
		return checkNoWitness(path, headName)
	}
	return checkNoWitness(path, headName, dbName+"-wal")
}

func checkNoWitness(path string, names ...string) error {
	for _, name := range names {
		if hasContent(filepath.Join(filepath.Dir(path), name)) {
			return fmt.Errorf("the ledger %s is missing or empty, but %s shows that there was one (%s)", path, name, restoreAdvice)
		}
	}
	return nil
}

// begin starts a new ledger. Its head is staged before the tables exist and
// gets its name after, so no crash leaves either one looking lost.
func (s *store) begin() error {
	if err := checkNotLost(s.path); err != nil {
		return err
	}
	return s.head.stage(link{})
}

func (s *store) check(ctx context.Context) error {
	query := "PRAGMA quick_check(1)"
	if s.file.Size() > maxFullCheck {
		query = "PRAGMA quick_check(state)"
	}
	var result string
	if err := s.db.QueryRowContext(ctx, query).Scan(&result); err != nil {
		return readError(s.path, err)
	}
	if result != "ok" {
		return corruptError(s.path, errors.New(firstFinding(result)))
	}
	return nil
}

// firstFinding is the first line of substance from one of SQLite's checks.
func firstFinding(result string) string {
	line, _, _ := strings.Cut(strings.TrimPrefix(result, "*** in database main ***\n"), "\n")
	return line
}

// prepare readies the writer's connection.
func (s *store) prepare(ctx context.Context, format int) (err error) {
	if s.conn, err = s.db.Conn(ctx); err != nil {
		return err
	}
	// SQLite ignores a pragma that it cannot honour.
	const full = 2
	var journal string
	var synchronous int
	err = s.conn.QueryRowContext(ctx, "SELECT * FROM pragma_journal_mode, pragma_synchronous").Scan(&journal, &synchronous)
	if err != nil {
		return err
	}
	if journal != "wal" || synchronous != full {
		return fmt.Errorf("SQLite runs with journal_mode=%s and synchronous=%d, not wal and %d (use a local file system)", journal, synchronous, full)
	}
	if err := migrate(ctx, s.conn, format); err != nil {
		return err
	}
	if _, err := s.conn.ExecContext(ctx, writerPragmas); err != nil {
		return err
	}
	return s.inserts.prepare(ctx, s.conn)
}

// write applies entries in one transaction, and returns the seq of their first detection.
func (s *store) write(entries []Entry) (int64, error) {
	// SQLite would go on committing to a file that no longer has a name.
	if now, err := os.Stat(s.path); err != nil || !os.SameFile(now, s.file) {
		return 0, errors.New("the file was moved, replaced or deleted while in use")
	}
	ctx, tip := context.Background(), s.tip
	err := transact(ctx, s.conn, func() error {
		for i := range entries {
			if err := s.inserts.apply(ctx, &entries[i], &tip); err != nil {
				return err
			}
		}
		return s.inserts.setState(ctx, entries)
	})
	if err != nil {
		s.clearWay(ctx)
		return 0, err
	}
	first := s.tip.seq + 1
	s.unsaved = s.unsaved || tip != s.tip
	s.tip = tip
	return first, nil
}

// clearWay does what it can to let the next attempt succeed. A checkpoint lets
// the WAL start again in the space that it has, and a row that someone else
// inserted is stepped over, for Verify to find.
func (s *store) clearWay(ctx context.Context) {
	_, _ = s.conn.ExecContext(ctx, "PRAGMA wal_checkpoint(PASSIVE)")
	var last int64
	if s.conn.QueryRowContext(ctx, "SELECT max(seq) FROM detections").Scan(&last) == nil {
		s.tip.seq = max(s.tip.seq, last)
	}
}

func (s *store) saveHead() error {
	if !s.unsaved {
		return nil
	}
	err := s.head.write(s.tip)
	s.unsaved = err != nil
	return err
}

func (s *store) close() error {
	errs := []error{s.saveHead(), s.head.close(), s.inserts.close()}
	if s.conn != nil {
		errs = append(errs, s.conn.Close())
	}
	if s.db != nil {
		errs = append(errs, s.db.Close())
	}
	return errors.Join(errs...)
}
