package replay

import (
	"cmp"
	"slices"
	"time"

	"github.com/weir/weir/events"
)

// maxVMShifts bounds the table by VM. Changes that would add a row to a full one
// are counted together.
const maxVMShifts = 10_000

// Change is an event whose verdict is not the one that the baseline gave it.
type Change struct {
	// Event is the event's id.
	Event  string         `json:"event"`
	Before events.Verdict `json:"before"`
	After  events.Verdict `json:"after"`
	// Rule and Reason are the cause of the stricter of the two verdicts.
	Rule    string      `json:"rule"`
	Reason  string      `json:"reason"`
	File    string      `json:"file"`
	Line    int         `json:"line"`
	Time    time.Time   `json:"time"`
	Type    events.Type `json:"type"`
	Corp    string      `json:"corp"`
	Profile string      `json:"profile"`
	VM      string      `json:"vm"`
}

func newChange(ev *events.SecurityEvent, before, after *events.Decision) *Change {
	stricter := after
	if before.Verdict == events.Block || after.Verdict == events.Allow {
		stricter = before
	}
	c := &Change{
		Event: ev.ID, Before: before.Verdict, After: after.Verdict, Reason: stricter.Reason,
		Time: ev.Time, Type: ev.Type, Corp: ev.Corp, Profile: ev.Profile, VM: ev.VM,
	}
	if cause := stricter.Cause(); cause != nil {
		c.Rule = cause.Rule
	}
	return c
}

// Comparison is how a replay's verdicts differ from the baseline's.
type Comparison struct {
	Baseline Outcome
	// Changed counts the events whose verdict differs.
	Changed int64
	// ByRule and ByVM divide them up, most events first. ByVM holds the first 10,000
	// rows to appear, and Unlisted counts the events of any others.
	ByRule, ByVM []Shift
	Unlisted     int64
}

// Shift counts the events of one rule, or of one VM, that went from one verdict
// to another.
type Shift struct {
	Rule, Corp, VM string
	Before, After  events.Verdict
	// First is the number of the first of the Events, counting from 1.
	Events, First int64
}

// shifts holds each row under itself without its figures.
type shifts map[Shift]*Shift

func (s shifts) add(key Shift, number int64) {
	if s[key] == nil {
		s[key] = new(key)
		s[key].First = number
	}
	s[key].Events++
}

func (s shifts) sorted() (rows []Shift) {
	for _, row := range s {
		rows = append(rows, *row)
	}
	slices.SortFunc(rows, func(a, b Shift) int { return cmp.Or(cmp.Compare(b.Events, a.Events), cmp.Compare(a.First, b.First)) })
	return rows
}

type changeTally struct {
	byRule, byVM      shifts
	changed, unlisted int64
}

func (t *changeTally) add(c *Change, number int64) {
	if t.changed++; t.changed == 1 {
		t.byRule, t.byVM = shifts{}, shifts{}
	}
	t.byRule.add(Shift{Rule: c.Rule, Before: c.Before, After: c.After}, number)
	if key := (Shift{Corp: c.Corp, VM: c.VM, Before: c.Before, After: c.After}); len(t.byVM) < maxVMShifts || t.byVM[key] != nil {
		t.byVM.add(key, number)
	} else {
		t.unlisted++
	}
}

func (t *changeTally) result(baseline Outcome) *Comparison {
	return &Comparison{baseline, t.changed, t.byRule.sorted(), t.byVM.sorted(), t.unlisted}
}
