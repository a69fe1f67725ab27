package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strconv"
	"time"

	"github.com/gofrs/flock"
)

const pruneLockName = "ledger.prune.lock"

// PruneOptions say what [Prune] removes.
type PruneOptions struct {
	// Before is the time from which rows are kept.
	Before time.Time
	// Unread, if set, keeps the changes after that position whatever their age.
	Unread *Position
	// Now and By are the time and the name of the recorded action.
	Now time.Time
	By  string
	// DryRun counts and checks, and changes nothing.
	DryRun bool
}

// Pruned counts the rows of one prune.
type Pruned struct {
	Detections int64 `json:"detections"`
	Calls      int64 `json:"calls"`
	Asks       int64 `json:"asks"`
	Actions    int64 `json:"actions"`
	// Unread counts the detections and asks that only [PruneOptions.Unread] kept.
	Unread int64 `json:"unread,omitzero"`
}

// Total is the number of rows removed.
func (p Pruned) Total() int64 { return p.Detections + p.Calls + p.Asks + p.Actions }

// Prune removes old detections, finished calls, ended asks and actions from the
// ledger in dir, beside its writer or without one, and records that as an action.
// Detections go from the front of the chain only, up to the first that is not old.
//
// It removes nothing if the detections to go are damaged. Otherwise it works in
// small steps, after each of which the ledger is sound, so it may be stopped at any time.
func Prune(ctx context.Context, dir string, opts PruneOptions) (Pruned, error) {
	r, err := OpenReader(dir)
	if err != nil {
		return Pruned{}, err
	}
	defer r.Close()
	if !opts.DryRun {
		lock := flock.New(filepath.Join(dir, pruneLockName), flock.SetPermissions(0o600))
		switch locked, err := lock.TryLock(); {
		case err != nil:
			return Pruned{}, fmt.Errorf("cannot lock the data folder %s: %w", dir, err)
		case !locked:
			return Pruned{}, fmt.Errorf("the ledger in %s is being pruned already (try again later)", dir)
		}
		defer lock.Close()
	}
	p := &pruning{reader: r, opts: opts, unread: Position{math.MaxInt64, math.MaxInt64}}
	if opts.Unread != nil {
		p.unread = *opts.Unread
	}
	if err := p.plan(ctx); err != nil {
		return Pruned{}, err
	}
	if opts.DryRun || p.counts.Total() == 0 {
		return p.counts, nil
	}
	if err := p.remove(ctx); err != nil {
		return Pruned{}, fmt.Errorf("the prune of %s stopped part of the way (run it again to finish): %w", r.path, err)
	}
	return p.counts, nil
}

// pruning is one run of Prune.
type pruning struct {
	reader *Reader
	opts   PruneOptions
	unread Position

	counts Pruned
	// The detections to go have a seq in (anchor, through]. allowed is how far the
	// head file lets them go.
	anchor, through, allowed int64
}

// The rows that may go from the tables that are not chained. An approval has not
// ended while an event could still use it.
const (
	oldCall   = `time < :before AND status != 'held'`
	oldAction = `time < :before`
	oldAsk    = `time < :before AND (status = 'denied' OR status = 'approved' AND
		(record ->> 'used' IS NOT NULL OR coalesce(unixepoch(record ->> 'expires'), 0) < :now))`
	oldReadAsk = oldAsk + ` AND NOT EXISTS (SELECT 1 FROM ask_changes c WHERE c.id = asks.id AND c.seq > :unread)`
)

func (p *pruning) args(more ...any) []any {
	return append(more, sql.Named("before", nanos(p.opts.Before)), sql.Named("now", p.opts.Now.Unix()), sql.Named("unread", p.unread.Asks))
}

// plan counts what is to go, and checks the chain that far.
func (p *pruning) plan(ctx context.Context) error {
	r := p.reader
	v, err := r.newVerifier()
	if err != nil {
		return err
	}
	var lastOld, oldAsks int64
	err = r.db.QueryRowContext(ctx, `SELECT
		coalesce((SELECT seq - 1 FROM detections NOT INDEXED WHERE time >= :before ORDER BY seq LIMIT 1), (SELECT max(seq) FROM detections), 0),
		(SELECT count(*) FROM calls WHERE `+oldCall+`), (SELECT count(*) FROM actions WHERE `+oldAction+`),
		(SELECT count(*) FROM asks WHERE `+oldReadAsk+`), (SELECT count(*) FROM asks WHERE `+oldAsk+`)`,
		p.args()...).Scan(&lastOld, &p.counts.Calls, &p.counts.Actions, &p.counts.Asks, &oldAsks)
	if err == nil && v.head != nil {
		// A head that lags must still find its own row, or the anchor in its place.
		lastOld = min(lastOld, v.head.seq)
		p.through = min(lastOld, p.unread.Detections)
		// The first row that stays is what vouches for the last that goes.
		err = v.checkChain(ctx, r, p.through+1)
	}
	if err != nil {
		return readError(r.path, err)
	}
	if problems := v.report.Problems; len(problems) > 0 {
		return errors.New("nothing was pruned, because that would remove evidence of damage: " + problems[0].Message)
	}
	p.anchor, p.allowed = v.report.Pruned, v.head.pruned
	p.through = max(p.through, p.anchor)
	p.counts.Detections = p.through - p.anchor
	p.counts.Unread = max(lastOld-p.through, 0) + oldAsks - p.counts.Asks
	return nil
}

func (p *pruning) action() Action {
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	return Action{Time: p.opts.Now.UTC(), By: p.opts.By, Action: "ledger.prune", Detail: map[string]string{
		"before": p.opts.Before.UTC().Format(time.RFC3339), "through": number(p.through), "detections": number(p.counts.Detections),
		"calls": number(p.counts.Calls), "asks": number(p.counts.Asks), "actions": number(p.counts.Actions),
	}}
}
