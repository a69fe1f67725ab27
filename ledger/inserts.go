package ledger

import (
	"context"
	"database/sql"
	"errors"

	"github.com/weir/weir/events"
)

// inserts are the prepared statements that apply an entry.
type inserts struct {
	detection, call, ask, action, putState, putStates, deleteState *sql.Stmt
}

func (in *inserts) statements() map[**sql.Stmt]string {
	return map[**sql.Stmt]string{
		&in.detection: `INSERT INTO detections (` + detectionColumns + `) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
		&in.call: `INSERT INTO calls (time, corp, vm, call, profile, provider, name, status,
				input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, cost, estimated, record)
			VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15)
			ON CONFLICT (time, corp, vm, call) DO UPDATE SET profile = ?5, provider = ?6, name = ?7, status = ?8,
				input_tokens = ?9, output_tokens = ?10, cache_read_tokens = ?11, cache_write_tokens = ?12,
				cost = ?13, estimated = ?14, record = ?15`,
		&in.ask: `INSERT INTO asks (id, time, corp, vm, status, record) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
			ON CONFLICT (id) DO UPDATE SET time = ?2, corp = ?3, vm = ?4, status = ?5, record = ?6`,
		&in.action:   `INSERT INTO actions (time, action, record) VALUES (?, ?, ?)`,
		&in.putState: putState(1), &in.putStates: putState(statesAtOnce),
		&in.deleteState: `DELETE FROM state WHERE kind = ? AND key = ?`,
	}
}

func (in *inserts) prepare(ctx context.Context, conn *sql.Conn) (err error) {
	for stmt, query := range in.statements() {
		if *stmt, err = conn.PrepareContext(ctx, query); err != nil {
			return err
		}
	}
	return nil
}

func (in *inserts) close() (err error) {
	for stmt := range in.statements() {
		if *stmt != nil {
			err = errors.Join(err, (*stmt).Close())
		}
	}
	return err
}

// apply writes all of an entry but its state, chains its detections to tip, and moves tip on.
// Nothing in an entry can make it fail, so a retry always has a chance.
func (in *inserts) apply(ctx context.Context, e *Entry, tip *link) error {
	for i := range e.Detections {
		if err := in.addDetection(ctx, &e.Detections[i], tip); err != nil {
			return err
		}
	}
	for _, c := range e.Calls {
		if _, err := in.call.ExecContext(ctx, nanos(c.Time), c.Corp, c.VM, c.Call, c.Profile, c.Provider, c.Name, string(c.Status),
			c.InputTokens, c.OutputTokens, c.CacheReadTokens, c.CacheWriteTokens, int64(c.Cost), c.Estimated, encode(&c, nil)); err != nil {
			return err
		}
	}
	for _, a := range e.Asks {
		if _, err := in.ask.ExecContext(ctx, a.ID, nanos(a.Time), a.Corp, a.VM, string(a.Status), encode(&a, &a.Event)); err != nil {
			return err
		}
	}
	for _, a := range e.Actions {
		if _, err := in.action.ExecContext(ctx, nanos(a.Time), a.Action, encode(&a, nil)); err != nil {
			return err
		}
	}
	return nil
}

func (in *inserts) addDetection(ctx context.Context, d *events.Detection, tip *link) error {
	record := *d
	record.Seq = 0
	row := detectionRow{
		seq: tip.seq + 1, time: nanos(d.Time), corp: d.Corp, profile: d.Profile, vm: d.VM,
		rule: d.Rule, verdict: string(d.Verdict), severity: string(d.Severity), record: encode(&record, &record.Event),
	}
	hash := row.hashAfter(tip.hash)
	*tip = link{seq: row.seq, hash: hash}
	_, err := in.detection.ExecContext(ctx, row.seq, row.time, row.corp, row.profile, row.vm,
		row.rule, row.verdict, row.severity, row.record, hash[:])
	return err
}
