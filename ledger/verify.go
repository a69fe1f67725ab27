package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"path/filepath"

	"github.com/mattn/go-sqlite3"
)

// maxProblems is the most problems that a report lists.
const maxProblems = 20

// Report is what [Reader.Verify] found.
type Report struct {
	// Detections is the number of rows that were checked.
	Detections int64 `json:"detections"`
	// Pruned is the seq after which the chain starts.
	Pruned int64 `json:"pruned,omitzero"`
	// Seq and Hash are those of the last detection. Whoever keeps them elsewhere
	// can tell later that the chain was not rebuilt up to there.
	Seq  int64  `json:"seq"`
	Hash string `json:"hash"`
	// Problems is empty for a sound ledger. It lists the first 20.
	Problems []Problem `json:"problems"`
}

// Problem is one piece of damage.
type Problem struct {
	// Seq is the first detection concerned, or zero for damage to a whole file.
	Seq     int64  `json:"seq,omitzero"`
	Message string `json:"message"`
}

// Verify checks every detection against its hash, the chain against the head
// file, and the database's structure. Damage is in the report; an error means
// that the check could not be made. Rows added or pruned meanwhile are not checked.
func (r *Reader) Verify(ctx context.Context) (Report, error) {
	v, err := r.newVerifier()
	if err != nil {
		return Report{}, err
	}
	err = v.checkChain(ctx, r, math.MaxInt64)
	if err == nil {
		err = v.checkFile(ctx, r.db)
	}
	if hasCode(err, sqlite3.ErrCorrupt) {
		v.problem(0, "the database is corrupt: %v", err)
	} else if err != nil {
		return Report{}, readError(r.path, err)
	}
	v.report.Seq, v.report.Hash = v.last.seq, fmt.Sprintf("%x", v.last.hash)
	return v.report, nil
}

// verifier walks the chain. After damage it goes on from the stored hash, so
// that old damage does not hide new.
type verifier struct {
	report Report
	head   *head // nil if it cannot be read
	last   link
	// expected is the hash that the last row should have had. Accepting either
	// keeps an edited hash from also blaming the row after it.
	expected digest
}

func (v *verifier) problem(seq int64, format string, args ...any) {
	if len(v.report.Problems) < maxProblems {
		v.report.Problems = append(v.report.Problems, Problem{Seq: seq, Message: fmt.Sprintf(format, args...)})
	}
}

func (r *Reader) headPath() string { return filepath.Join(filepath.Dir(r.path), headName) }

func (r *Reader) newVerifier() (*verifier, error) {
	v := new(verifier)
	// The head is read first. It only lags, so its row is sure to be in view.
	switch head, err := readHead(r.headPath()); {
	case err == nil:
		v.head = &head
	case errors.Is(err, errHeadMissing), errors.Is(err, errHeadGarbled):
		v.problem(0, "%v, so a cut tail cannot be ruled out", err)
	default:
		return nil, err
	}
	return v, nil
}

// checkChain checks the rows up to limit, and the end of the chain if that comes first.
func (v *verifier) checkChain(ctx context.Context, r *Reader, limit int64) error {
	anchor, err := readAnchor(ctx, r.db)
	if err != nil {
		return err
	}
	end, err := r.lastSeq(ctx, "detections")
	if err != nil {
		return err
	}
	v.startAt(r, anchor)

	for from, through := int64(math.MinInt64), min(end, limit); ; {
		page, err := readChainPage(ctx, r.db, from, through)
		if err != nil {
			return err
		}
		// A prune that has overtaken the walk may have taken rows from this page.
		if anchor, err = readAnchor(ctx, r.db); err != nil {
			return err
		}
		if anchor.seq > v.last.seq {
			v.startAt(r, anchor)
			continue
		}
		for i := range page {
			v.checkRow(&page[i].detectionRow, toDigest(page[i].hash))
		}
		if len(page) < pageRows || page[pageRows-1].seq == through {
			break
		}
		from = page[pageRows-1].seq + 1
	}
	if end <= limit && v.head != nil && v.head.seq > v.last.seq {
		v.problem(v.last.seq+1, "%s from the end", missingRows(v.last.seq+1, v.head.seq))
	}
	return nil
}

// startAt takes an anchor as the start of the chain.
func (v *verifier) startAt(r *Reader, anchor link) {
	if v.head != nil && anchor.seq > v.head.pruned {
		// A prune raises the head before it moves the anchor, so a second look shows it.
		if now, err := readHead(r.headPath()); err == nil {
			v.head.pruned = now.pruned
		}
		if anchor.seq > v.head.pruned {
			v.problem(v.head.pruned+1, "%s, and the head file shows no prune", missingRows(v.head.pruned+1, anchor.seq))
		}
	}
	v.report.Pruned = anchor.seq
	v.reach(anchor, anchor.hash)
}

type chainedRow struct {
	detectionRow
	hash []byte
}

func readChainPage(ctx context.Context, db *sql.DB, from, through int64) (page []chainedRow, err error) {
	err = eachRow(ctx, db, func(rows *sql.Rows) error {
		var row chainedRow
		err := rows.Scan(&row.seq, &row.time, &row.corp, &row.profile, &row.vm, &row.rule, &row.verdict, &row.severity, &row.record, &row.hash)
		page = append(page, row)
		return err
	}, "SELECT "+detectionColumns+" FROM detections WHERE seq BETWEEN ? AND ? ORDER BY seq LIMIT ?", from, through, pageRows)
	return page, err
}

func (v *verifier) checkRow(row *detectionRow, stored digest) {
	v.report.Detections++
	expected := row.hashAfter(v.last.hash)
	switch {
	case row.seq <= v.last.seq:
		v.problem(row.seq, "detection %d lies before the start of the chain", row.seq)
		return
	case row.seq > v.last.seq+1:
		v.problem(v.last.seq+1, "%s", missingRows(v.last.seq+1, row.seq-1))
	case stored == expected, stored == row.hashAfter(v.expected):
	case stored == row.hashAfter(broken(v.last.hash)):
		v.problem(row.seq, "the chain is broken before detection %d: the engine found the head file missing, garbled or at odds with the rows", row.seq)
	default:
		v.problem(row.seq, "detection %d does not match its hash: it was changed, or the one before it was", row.seq)
	}
	v.reach(link{seq: row.seq, hash: stored}, expected)
}

func (v *verifier) reach(at link, expected digest) {
	v.last, v.expected = at, expected
	if v.head != nil && v.head.seq == at.seq && v.head.hash != at.hash && v.head.hash != expected {
		v.problem(at.seq, "detection %d does not match the head file: the chain was rebuilt, or the files are from different ledgers", at.seq)
	}
}

// checkFile finds what the chain cannot, such as an index that hides a row.
func (v *verifier) checkFile(ctx context.Context, db *sql.DB) error {
	var result string
	if err := db.QueryRowContext(ctx, "PRAGMA integrity_check(1)").Scan(&result); err != nil {
		return err
	}
	if result != "ok" {
		v.problem(0, "the database is corrupt: %s", firstFinding(result))
	}
	return nil
}
