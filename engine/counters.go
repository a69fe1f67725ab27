package engine

import (
	"cmp"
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
	Current     float64   `json:"current"`
	Spent       float64   `json:"spent"`
	Held        float64   `json:"held"`
	Max         float64   `json:"max"`
	Reset       time.Time `json:"reset,omitzero"`
	LockedUntil time.Time `json:"locked_until,omitzero"`
}

// CounterFilter picks counters. An empty field picks all.
type CounterFilter struct {
	Corp    string `json:"corp,omitempty"`
	Profile string `json:"profile,omitempty"`
	VM      string `json:"vm,omitempty"`
	Rule    string `json:"rule,omitempty"`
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
	now := e.clock().UnixNano()
	e.expireHolds(now)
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
	for table, l := range e.policy.Load().byTable {
		if filter.Rule != "" && filter.Rule != l.rule.ID {
			continue
		}
		for status := range e.store.Counters(table, now) {
			if !filter.passes(l, &status) {
				continue
			}
			total++
			if live = append(live, newLiveCounter(l, status)); most > 0 && len(live)/2 > max(most, 1024) {
				trim()
			}
		}
	}
	trim()
	counters = make([]Counter, len(live))
	for i := range live {
		counters[i] = live[i].describe()
	}
	return counters, total
}

func (f CounterFilter) passes(l *limit, s *budgets.Status) bool {
	return (f.Corp == "" || f.Corp == s.Guest.Corp) &&
		(f.VM == "" || s.OfOneVM && f.VM == s.Guest.VM) &&
		(f.Profile == "" || l.ofOneProfile(s) && f.Profile == s.Guest.Profile)
}

func (l *limit) ofOneProfile(s *budgets.Status) bool {
	return s.OfOneVM || len(l.rule.Profiles) == 1 || slices.Contains(l.Spec.Per, "profile")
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

func (c *liveCounter) describe() Counter {
	l := c.limit
	out := Counter{
		Rule: l.rule.ID, Limit: l.Spec.Name, Corp: c.Guest.Corp, Key: map[string]string{}, Overflow: c.Overflow(),
		Measure: string(l.Spec.Measure), Window: l.window, Reset: timeOf(c.ResetAt),
		Current: l.show(c.Use()), Spent: l.show(c.Spent), Held: l.show(c.Held), Max: l.show(c.Max + c.Granted),
	}
	if c.OfOneVM {
		out.VM = c.Guest.VM
	}
	if l.ofOneProfile(&c.Status) {
		out.Profile = c.Guest.Profile
	}
	if c.LockedUntil > 0 {
		out.LockedUntil = timeOf(c.LockedUntil)
	}
	for i, value := range c.Values() {
		out.Key[l.Spec.Per[i]] = value
	}
	return out
}
