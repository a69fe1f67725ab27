package ledger

import (
	"context"
	"time"

	"github.com/weir/weir/events"
)

// DetectionFilter picks detections. A zero field picks all.
type DetectionFilter struct {
	Corp, Profile, VM, Rule string
	Verdict                 events.Verdict
	// Severities picks a detection that has any one of them.
	Severities []events.Severity
	// Since is inclusive and Until is not.
	Since, Until time.Time
	// AfterSeq picks the detections with a higher Seq.
	AfterSeq int64
	// Limit keeps only that many of the newest.
	Limit int
}

// Detections returns a cursor over the detections that f picks, in order of Seq.
func (r *Reader) Detections(ctx context.Context, f DetectionFilter) (*Cursor[events.Detection], error) {
	q := query{table: "detections", since: f.Since, until: f.Until}
	q.indexed("vm", f.VM)
	q.indexed("rule", f.Rule)
	q.indexed("profile", f.Profile)
	q.indexed("corp", f.Corp)
	q.indexed("verdict", string(f.Verdict))
	severities := make([]string, len(f.Severities))
	for i, severity := range f.Severities {
		severities[i] = string(severity)
	}
	q.indexed("severity", severities...)
	c := &Cursor[events.Detection]{reader: r, query: q, after: f.AfterSeq, decode: decodeDetection}
	return c.start(ctx, f.Limit)
}

func decodeDetection(seq int64, record []byte) (events.Detection, error) {
	d, err := decode[events.Detection](record)
	d.Seq = seq
	return d, err
}

// CallFilter picks model calls. A zero field picks all.
type CallFilter struct {
	Corp, Profile, VM string
	// Provider and Name are those of the model.
	Provider, Name string
	Status         CallStatus
	// Since is inclusive and Until is not.
	Since, Until time.Time
	// Limit keeps only that many of the newest.
	Limit int
}

// Calls returns a cursor over the calls that f picks, each in its latest
// version, in the order that they were first recorded.
func (r *Reader) Calls(ctx context.Context, f CallFilter) (*Cursor[Call], error) {
	q := query{table: "calls", since: f.Since, until: f.Until}
	q.indexed("vm", f.VM)
	q.indexed("name", f.Name)
	q.indexed("profile", f.Profile)
	q.indexed("corp", f.Corp)
	q.unindexed("provider", f.Provider)
	q.unindexed("status", string(f.Status))
	c := &Cursor[Call]{reader: r, query: q, decode: func(_ int64, record []byte) (Call, error) { return decode[Call](record) }}
	return c.start(ctx, f.Limit)
}

// ActionFilter picks operator actions. A zero field picks all.
type ActionFilter struct {
	// Since is inclusive and Until is not.
	Since, Until time.Time
	// Limit keeps only that many of the newest.
	Limit int
}

// Actions returns a cursor over the actions that f picks, oldest first.
func (r *Reader) Actions(ctx context.Context, f ActionFilter) (*Cursor[Action], error) {
	q := query{table: "actions", since: f.Since, until: f.Until, timeUnindexed: true}
	c := &Cursor[Action]{reader: r, query: q, decode: func(_ int64, record []byte) (Action, error) { return decode[Action](record) }}
	return c.start(ctx, f.Limit)
}

// AskFilter picks asks. A zero field picks all.
type AskFilter struct {
	Corp, Profile, VM string
	Status            events.AskStatus
	// Since is inclusive and Until is not.
	Since, Until time.Time
	// Limit keeps only that many of the newest.
	Limit int
}

// Asks returns a cursor over the asks that f picks, each in its latest state,
// oldest first.
func (r *Reader) Asks(ctx context.Context, f AskFilter) (*Cursor[Ask], error) {
	q := query{table: "asks", since: f.Since, until: f.Until, timeUnindexed: true}
	q.unindexed("vm", f.VM)
	q.unindexed("corp", f.Corp)
	q.unindexed("record ->> 'profile'", f.Profile)
	q.unindexed("status", string(f.Status))
	c := &Cursor[Ask]{reader: r, query: q, decode: func(_ int64, record []byte) (Ask, error) { return decode[Ask](record) }}
	return c.start(ctx, f.Limit)
}
