package budgets

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Configure returns a table for each spec, and retires the rest. A spec takes
// over the table with its rule, name, measure and key, whatever else changed. A
// retired table keeps its counters until they expire, so taking a rule out and
// putting it back is no way to a fresh allowance.
//
// Before any event can use the tables, save gets the records that describe them.
func (s *Store) Configure(specs []Spec, save func([]Record)) ([]*Table, error) {
	return s.ConfigureAt(0, specs, save)
}

// ConfigureAt is [Store.Configure] at a given time, and not at the latest that the
// store has seen. A changed window takes over the use as it stands then.
func (s *Store) ConfigureAt(now int64, specs []Spec, save func([]Record)) ([]*Table, error) {
	windows := make([]window, len(specs))
	for i, spec := range specs {
		var err error
		if windows[i], err = newWindow(spec.Window); err != nil {
			return nil, fmt.Errorf("rule %s: %w", spec.Rule, err)
		}
	}
	if len(*s.tables.Load()) == 0 {
		now = 0 // nothing is carried over, so the store's time starts with its first event
	}
	l := s.lock(allShards, max(now, s.latest))
	defer l.unlock()

	var all []*Table
	var records []Record
	for _, t := range *s.tables.Load() {
		if !t.active && t.size.Load() == 0 && t.allSaved() {
			records = append(records, t.record(false))
		} else {
			all = append(all, t)
		}
	}
	tables := inherit(specs, all)
	for _, t := range all {
		t.active = false
	}
	for i, spec := range specs {
		if tables[i] == nil {
			s.lastID++
			tables[i] = newTable(s.lastID, spec, windows[i])
			all = append(all, tables[i])
		}
		tables[i].active = true
		records = tables[i].carryOver(spec, windows[i], l.now, records)
	}
	for _, t := range all {
		if records = append(records, t.record(true)); t.unowned {
			s.findOwners(t)
		}
	}
	s.tables.Store(&all)
	save(records)
	return tables, nil
}

// inherit gives each spec the table that it takes over, or nil. There is a choice
// only among a rule's unnamed limits that differ in nothing but their windows.
// Then tables in force go before retired ones, an unchanged window goes before a
// changed one, and the longest window gets the table that remembers most.
func inherit(specs []Spec, tables []*Table) []*Table {
	free := map[string][]*Table{}
	for _, t := range slices.SortedStableFunc(slices.Values(tables), func(a, b *Table) int { return longestFirst(a.spec, b.spec) }) {
		free[t.spec.family()] = append(free[t.spec.family()], t)
	}
	order := make([]int, len(specs))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return longestFirst(specs[a], specs[b]) })

	heirs := make([]*Table, len(specs))
	for _, pass := range []struct{ active, anyWindow bool }{{true, false}, {true, true}, {false, false}, {false, true}} {
		for _, i := range order {
			name := specs[i].family()
			at := slices.IndexFunc(free[name], func(t *Table) bool {
				return t.active == pass.active && (pass.anyWindow || t.spec.Window == specs[i].Window)
			})
			if heirs[i] == nil && at >= 0 {
				heirs[i] = free[name][at]
				free[name] = slices.Delete(free[name], at, at+1)
			}
		}
	}
	return heirs
}

func longestFirst(a, b Spec) int { return cmp.Compare(b.Window.roughLength(), a.Window.roughLength()) }

func (w Window) roughLength() int64 {
	switch w.Kind {
	case Lifetime:
		return Never
	case Calendar:
		return int64(time.Hour) * map[Period]int64{Hour: 1, Day: 24, Week: 7 * 24, Month: 31 * 24}[w.Period]
	default:
		return w.Nanos
	}
}
