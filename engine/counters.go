package engine

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/weir/weir/budgets"
)

// Counter is the live state of one key of one limit, in the measure's own unit.
type Counter struct {
	Rule string `json:"rule"`
	// Limit is the limit's name, when the rule gives it one.
	Limit string `json:"limit,omitempty"`
	Corp  string `json:"corp"`
	// Profile and VM are set when the counter is theirs alone.
	Profile string            `json:"profile,omitempty"`
	VM      string            `json:"vm,omitempty"`
	Key     map[string]string `json:"key"`
	// Overflow marks the counter that all of a VM's keys past its share are in.
	Overflow bool   `json:"overflow,omitzero"`
	Measure  string `json:"measure"`
	Window   string `json:"window,omitempty"`
	// Current is Spent plus Held.
	Current float64 `json:"current"`
	Spent   float64 `json:"spent"`
	Held    float64 `json:"held"`
	// Max includes Granted, an operator's top-up.
	Max         float64   `json:"max"`
	Granted     float64   `json:"granted,omitzero"`
	Reset       time.Time `json:"reset,omitzero"`
	LockedUntil time.Time `json:"locked_until,omitzero"`
}

// CounterFilter picks counters. An empty field picks all.
type CounterFilter struct {
	Corp    string `json:"corp,omitempty"`
	Profile string `json:"profile,omitempty"`
	VM      string `json:"vm,omitempty"`
	Rule    string `json:"rule,omitempty"`
	// Name picks a rule's limit by its name or, if it has none, by its measure.
	Name string `json:"name,omitempty"`
	// Key holds values that the counter's key must have.
	Key map[string]string `json:"key,omitempty"`
}

// liveCounter is a counter before it is put into words.
type liveCounter struct {
	budgets.Status
	limit    *limit
	fullness float64
}

// Counters returns the fullest of the live counters that pass the filter, at
// most that many or all for zero, and how many passed. It reads memory only.
func (e *Engine) Counters(filter CounterFilter, most int) (counters []Counter, total int) {
	var live []liveCounter
	trim := func() {
		slices.SortFunc(live, func(a, b liveCounter) int {
			if a.fullness != b.fullness {
				return cmp.Compare(b.fullness, a.fullness)
			}
			return cmp.Or(a.limit.rule.Index-b.limit.rule.Index, a.Compare(&b.Status))
		})
		if most > 0 && len(live) > most {
			live = live[:most]
		}
	}
	for c := range e.liveCounters(filter) {
		total++
		if live = append(live, c); most > 0 && len(live)/2 > max(most, 1024) {
			trim()
		}
	}
	trim()
	counters = make([]Counter, len(live))
	for i := range live {
		counters[i] = live[i].describe()
	}
	return counters, total
}

func (e *Engine) liveCounters(filter CounterFilter) iter.Seq[liveCounter] {
	return func(yield func(liveCounter) bool) {
		now := e.clock().UnixNano()
		e.expireHolds(now)
		for table, l := range e.policy.Load().byTable {
			if !filter.picks(l) {
				continue
			}
			for status := range e.store.Counters(table, now) {
				if filter.passes(l, &status) && !yield(newLiveCounter(l, status)) {
					return
				}
			}
		}
	}
}

func (f CounterFilter) picks(l *limit) bool {
	return (f.Rule == "" || f.Rule == l.rule.ID) && (f.Name == "" || f.Name == cmp.Or(l.Spec.Name, string(l.Spec.Measure)))
}

func (f CounterFilter) passes(l *limit, s *budgets.Status) bool {
	for name, value := range f.Key {
		if i := slices.Index(l.Spec.Per, name); i < 0 || s.Overflow() || s.Values()[i] != value {
			return false
		}
	}
	return (f.Corp == "" || f.Corp == s.Guest.Corp) &&
		(f.VM == "" || s.OfOneVM && f.VM == s.Guest.VM) &&
		(f.Profile == "" || (s.OfOneVM || l.ofOneProfile()) && f.Profile == s.Guest.Profile)
}

func (l *limit) ofOneProfile() bool {
	return len(l.rule.Profiles) == 1 || slices.Contains(l.Spec.Per, "profile")
}

func newLiveCounter(l *limit, s budgets.Status) liveCounter {
	// The counter knows the number that its last event brought, and a reload may
	// have changed it since.
	if figure := cmp.Or(l.Burst, l.Max); figure != nil {
		if units, constant := figure.Constant(); constant {
			s.Max = units
		}
	}
	if l.rule.Lock == 0 {
		s.LockedUntil = 0
	}
	c := liveCounter{s, l, (float64(s.Spent) + float64(s.Held)) / float64(max(s.Max+s.Granted, 1))}
	if s.LockedUntil > 0 {
		c.fullness = max(c.fullness, 1)
	}
	return c
}

// describeKey is a counter without its figures.
func (l *limit) describeKey(guest budgets.Guest, values []string, ofOneVM bool) Counter {
	out := Counter{
		Rule: l.rule.ID, Limit: l.Spec.Name, Corp: guest.Corp, Key: map[string]string{},
		Measure: string(l.Spec.Measure), Window: l.window,
	}
	if ofOneVM {
		out.VM = guest.VM
	}
	if ofOneVM || l.ofOneProfile() {
		out.Profile = guest.Profile
	}
	for i, value := range values {
		out.Key[l.Spec.Per[i]] = value
	}
	return out
}

func (c *liveCounter) describe() Counter {
	l := c.limit
	out := l.describeKey(c.Guest, c.Values(), c.OfOneVM)
	out.Overflow, out.Reset = c.Overflow(), timeOf(c.ResetAt)
	out.Current, out.Spent, out.Held = l.show(c.Use()), l.show(c.Spent), l.show(c.Held)
	out.Max, out.Granted = l.show(c.Max+c.Granted), l.show(c.Granted)
	if c.LockedUntil > 0 {
		out.LockedUntil = timeOf(c.LockedUntil)
	}
	return out
}
