package ledger

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
)

type digest = [sha256.Size]byte

// link is a place in the chain of detections: a row's seq and its hash.
type link struct {
	seq  int64
	hash digest
}

const detectionColumns = "seq, time, corp, profile, vm, rule, verdict, severity, record, hash"

// detectionRow is every stored column of a detection but its hash.
type detectionRow struct {
	seq, time                                          int64
	corp, profile, vm, rule, verdict, severity, record string
}

// hashAfter is the row's hash, given that of the row before. It is taken over
// the stored bytes, so it does not depend on how any release encodes JSON.
func (r *detectionRow) hashAfter(previous digest) digest {
	data := append(make([]byte, 0, 2048), previous[:]...)
	data = binary.BigEndian.AppendUint64(data, uint64(r.seq))
	data = binary.BigEndian.AppendUint64(data, uint64(r.time))
	for _, text := range [...]string{r.corp, r.profile, r.vm, r.rule, r.verdict, r.severity, r.record} {
		data = binary.BigEndian.AppendUint64(data, uint64(len(text)))
		data = append(data, text...)
	}
	return sha256.Sum256(data)
}

// broken is what a row is chained to, in place of previous, when the head file
// did not vouch for previous. It keeps that fact after the head is rewritten.
func broken(previous digest) digest {
	return sha256.Sum256(append([]byte("broken"), previous[:]...))
}

// toDigest reads a stored hash. One of the wrong size matches nothing.
func toDigest(stored []byte) digest {
	if len(stored) != sha256.Size {
		return sha256.Sum256(stored)
	}
	return digest(stored)
}

// linkUpTo returns the last row at or before seq or, if there is none, the
// anchor: the link that the oldest row is chained to.
func linkUpTo(ctx context.Context, db *sql.DB, seq int64) (link, error) {
	var hash []byte
	err := db.QueryRowContext(ctx, "SELECT seq, hash FROM detections WHERE seq <= ? ORDER BY seq DESC LIMIT 1", seq).Scan(&seq, &hash)
	if errors.Is(err, sql.ErrNoRows) {
		return readAnchor(ctx, db)
	}
	return link{seq: seq, hash: toDigest(hash)}, err
}

func readAnchor(ctx context.Context, db *sql.DB) (link, error) {
	var seq int64
	var hash []byte
	err := db.QueryRowContext(ctx, "SELECT seq, hash FROM anchor").Scan(&seq, &hash)
	if errors.Is(err, sql.ErrNoRows) {
		return link{}, nil
	}
	return link{seq: seq, hash: toDigest(hash)}, err
}

// missingRows words the absence of the rows from first to last.
func missingRows(first, last int64) string {
	if first == last {
		return fmt.Sprintf("detection %d is missing", first)
	}
	return fmt.Sprintf("detections %d to %d are missing", first, last)
}
