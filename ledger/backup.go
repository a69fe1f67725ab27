package ledger

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
)

// Backup makes dir, which must be absent or empty, a data folder with the ledger
// as it is at one moment. The writer may run meanwhile, and so may a prune.
// Damage to the chain is copied, so [Reader.Verify] says the same of both.
func (r *Reader) Backup(ctx context.Context, dir string) error {
	dir, err := filepath.Abs(dir)
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return fmt.Errorf("cannot make the backup's folder: %w", err)
	}
	switch entries, err := os.ReadDir(dir); {
	case err != nil:
		return err
	case len(entries) > 0:
		return fmt.Errorf("%s is not empty, and a backup overwrites nothing (name a new folder)", dir)
	}
	staged, headPath := filepath.Join(dir, dbName+stagedSuffix), filepath.Join(dir, headName)
	file, err := os.OpenFile(staged, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	// The database gets its name last. Until then a head without one makes an engine
	// refuse the folder, where it would otherwise start with fresh budgets.
	err = writeSynced(headPath, head{}.format())
	if err == nil {
		err = r.snapshot(ctx, staged, headPath)
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(staged, filepath.Join(dir, dbName))
	}
	if err != nil {
		_, _ = os.Remove(staged), os.Remove(headPath)
		return fmt.Errorf("cannot back up the ledger %s: %w", r.path, err)
	}
	return errors.Join(syncFolder(dir), syncFolder(filepath.Dir(dir)))
}

// snapshot copies the database, and writes the head that goes with the copy.
func (r *Reader) snapshot(ctx context.Context, dbPath, headPath string) error {
	// The head is read first. It only lags, so its row is sure to be in the copy.
	h, headErr := readHead(r.headPath())
	if headErr != nil && !errors.Is(headErr, errHeadMissing) && !errors.Is(headErr, errHeadGarbled) {
		return headErr
	}
	if _, err := r.db.ExecContext(ctx, "VACUUM INTO ?", dbPath); err != nil {
		return err
	}
	if headErr != nil {
		return os.Remove(headPath)
	}
	later, err := readHead(r.headPath())
	if err != nil {
		return err
	}
	copied, err := openReadOnly(dbPath)
	if err != nil {
		return err
	}
	defer copied.Close()
	anchor, anchorErr := readAnchor(ctx, copied.db)
	named, namedErr := linkUpTo(ctx, copied.db, h.seq)
	last, lastErr := linkUpTo(ctx, copied.db, math.MaxInt64)
	if err := errors.Join(anchorErr, namedErr, lastErr); err != nil {
		return err
	}
	// A head that the copy bears out, or that a prune has passed, moves up to the copy's end.
	if h.pruned = min(later.pruned, anchor.seq); named == h.link || h.seq < h.pruned {
		h.link = last
	}
	return writeSynced(headPath, h.format())
}

func writeSynced(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}
