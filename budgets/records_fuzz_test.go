package budgets

import "testing"

// FuzzRestore checks that a counter which is taken can be used, and saved in a form
// that is taken again.
func FuzzRestore(f *testing.F) {
	var specs []Spec
	for _, measure := range []Measure{Count, Distinct} {
		for _, window := range []Window{{Kind: Sliding, Nanos: hour}, {Kind: Fixed, Nanos: hour}, {Kind: GCRA, Nanos: hour}, {Kind: Calendar, Period: Month}, {Kind: Lifetime}} {
			spec := hourly("vm")
			if spec.Measure, spec.Window = measure, window; measure == Count || window.Kind != GCRA {
				specs = append(specs, spec)
			}
		}
	}
	for i, spec := range specs {
		saved := newFixture(f, spec)
		saved.once("vm", "key", epoch)
		saved.restart()
		for key, value := range saved.disk[CounterRecord] {
			f.Add(uint8(i), []byte(key), value)
		}
	}
	f.Fuzz(func(t *testing.T, kind uint8, key, value []byte) {
		x := newFixture(t, specs[int(kind)%len(specs)])
		if x.store.Restore(Record{CounterRecord, key, value}) != nil {
			return
		}
		x.store.unsaved.Store(true)
		if x.restart(); x.table.Stats().Keys != 1 {
			t.Errorf("%d counters came back", x.table.Stats().Keys)
		}
		now := max(epoch, x.store.Latest())
		x.once("vm", "key", now)
		x.store.Sweep(now + hour)
	})
}
