package budgets

import (
	"maps"
	"slices"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"
)

const (
	second = int64(time.Second)
	minute = int64(time.Minute)
	hour   = int64(time.Hour)
)

var (
	epoch    = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC).UnixNano()
	testSeed Seed
)

// disk keeps records as the ledger would.
type disk map[string]map[string][]byte

func (d disk) Queue(records []Record) {
	for _, r := range records {
		if d[r.Kind] == nil {
			d[r.Kind] = map[string][]byte{}
		}
		if d[r.Kind][string(r.Key)] = r.Value; len(r.Value) == 0 {
			delete(d[r.Kind], string(r.Key))
		}
	}
}

func (d disk) Wait() error { return nil }

// fixture is a store with one table.
type fixture struct {
	t     rapid.TB
	store *Store
	table *Table
	spec  Spec
	disk  disk
}

func newFixture(t rapid.TB, spec Spec) *fixture {
	f := &fixture{t: t, store: NewStore(), disk: disk{}}
	f.configure(spec)
	return f
}

func (f *fixture) configure(spec Spec) {
	tables, err := f.store.Configure([]Spec{spec}, f.disk.Queue)
	if err != nil {
		f.t.Fatal(err)
	}
	f.table, f.spec = tables[0], spec
}

// restart goes on with a new store, restored from a checkpoint.
func (f *fixture) restart() {
	if err := f.store.Checkpoint(f.disk); err != nil {
		f.t.Fatal(err)
	}
	f.store = NewStore()
	for _, kind := range []string{TableRecord, CounterRecord} {
		for _, key := range slices.Sorted(maps.Keys(f.disk[kind])) {
			if err := f.store.Restore(Record{kind, []byte(key), f.disk[kind][key]}); err != nil {
				f.t.Fatal(err)
			}
		}
	}
	f.configure(f.spec)
}

func (f *fixture) claim(vm, key string, most, amount int64) Claim {
	k := Key(nil).Start("corp")
	if f.table.perVM {
		k = k.Add(&testSeed, vm, vm)
	}
	return Claim{Table: f.table, Key: k.Add(&testSeed, key, key), Max: most, Burst: most, Amount: amount}
}

// try charges the claim if it fits, and otherwise says when it will.
func (f *fixture) try(vm string, c Claim, now int64) (admitted bool, fitsAt int64) {
	claims := []Claim{c}
	txn := f.store.Begin(Guest{"corp", "profile", vm}, claims, now)
	defer txn.End()
	switch c := &claims[0]; {
	case c.Err != nil:
		return false, Never
	case !c.Fits():
		return false, c.FitsAt()
	default:
		c.Charge()
		return true, now
	}
}

// once spends a key's allowance of one.
func (f *fixture) once(vm, key string, now int64) bool {
	admitted, _ := f.try(vm, f.claim(vm, key, 1, 1), now)
	return admitted
}

func hourly(per ...string) Spec {
	return Spec{Rule: "r", Measure: Count, Per: per, Window: Window{Kind: Sliding, Nanos: hour}}
}

// eachLayout runs a test for keys that include the VM and for keys that do not,
// which are sharded differently.
func eachLayout(t *testing.T, test func(*testing.T, Spec)) {
	t.Run("per VM", func(t *testing.T) { test(t, hourly("vm", "host")) })
	t.Run("shared", func(t *testing.T) { test(t, hourly("host")) })
}
