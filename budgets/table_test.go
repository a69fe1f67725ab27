package budgets

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func TestFloodFillsOnlyItsOwnShare(t *testing.T) {
	eachLayout(t, func(t *testing.T, spec Spec) {
		spec.MaxKeys = 4
		f := newFixture(t, spec)
		admitted := 0
		for i := range 1000 {
			if f.once("noisy", "n"+strconv.Itoa(i), epoch) {
				admitted++
			}
		}
		if stats := f.table.Stats(); admitted != 5 || stats.Keys != 5 || stats.Overflowed != 996 {
			t.Errorf("admitted %d with %+v, want 4 keys and one overflow counter", admitted, stats)
		}
		if f.once("noisy", "n0", epoch) {
			t.Error("the flood gave a used-up key a new allowance")
		}
		for i := range 4 {
			if !f.once("quiet", "q"+strconv.Itoa(i), epoch) {
				t.Errorf("another VM's key %d was refused", i)
			}
		}
	})
}

func TestExpiredKeysGoFirst(t *testing.T) {
	eachLayout(t, func(t *testing.T, spec Spec) {
		spec.MaxKeys = 2
		f := newFixture(t, spec)
		f.once("vm", "renewed", epoch)
		f.once("vm", "stale", epoch+1)
		f.once("vm", "renewed", epoch+hour)
		f.once("vm", "new", epoch+hour+1)
		if stats := f.table.Stats(); stats.Expired != 1 || stats.Overflowed != 0 || f.once("vm", "renewed", epoch+hour+2) {
			t.Errorf("%+v, want only the stale key dropped", stats)
		}
	})
}

func TestLeavingTheOverflowIsNoFreshAllowance(t *testing.T) {
	eachLayout(t, func(t *testing.T, spec Spec) {
		spec.MaxKeys = 1
		f := newFixture(t, spec)
		f.once("vm", "first", epoch)
		f.once("vm", "overflowed", epoch+30*minute)
		if f.once("vm", "overflowed", epoch+61*minute) {
			t.Error("admitted twice within the hour")
		}
		if !f.once("vm", "overflowed", epoch+90*minute) {
			t.Error("still refused an hour later")
		}
	})
}

func TestEvictOldest(t *testing.T) {
	eachLayout(t, func(t *testing.T, spec Spec) {
		spec.MaxKeys, spec.EvictOldest = 3, true
		f := newFixture(t, spec)
		use := func(key string, at int64) { f.try("vm", f.claim("vm", key, 10, 1), epoch+at) }
		use("a", 0)
		use("b", 1)
		use("c", 2)
		use("a", 3)
		f.try("vm", f.claim("vm", "never fits", 0, 1), epoch+4)
		use("d", 5)
		var kept []string
		for s := range f.store.Counters(f.table, epoch+6) {
			kept = append(kept, s.Values()[len(spec.Per)-1])
		}
		if all := strings.Join(kept, ""); len(kept) != 3 || strings.Contains(all, "b") || f.table.Stats().Evicted != 1 {
			t.Errorf("kept %v, want b alone evicted", kept)
		}
	})
}

func TestWholeTableIsBounded(t *testing.T) {
	eachLayout(t, func(t *testing.T, spec Spec) {
		spec.MaxTotalKeys = 100
		f := newFixture(t, spec)
		for i := range 1000 {
			f.once("vm"+strconv.Itoa(i), "k"+strconv.Itoa(i), epoch)
		}
		if stats := f.table.Stats(); stats.Keys != 126 || stats.Refused != 874 {
			t.Errorf("%+v, want 100 keys and 26 overflow counters", stats)
		}
		claims := []Claim{f.claim("late", "k", 1, 1)}
		txn := f.store.Begin(Guest{VM: "late"}, claims, epoch)
		txn.End()
		if !errors.Is(claims[0].Err, ErrTableFull) {
			t.Errorf("got %v, want ErrTableFull", claims[0].Err)
		}
		if !f.once("late", "a", epoch+hour) || !f.once("late", "b", epoch+hour) {
			t.Error("other VMs' expired keys made no room")
		}
		if f.store.Sweep(epoch + 3*hour); f.table.Stats().Keys != 0 {
			t.Errorf("%d keys outlived a sweep", f.table.Stats().Keys)
		}
	})
}

func TestLongValuesAreBoundedAndStillDistinct(t *testing.T) {
	f := newFixture(t, hourly("vm", "host"))
	long := strings.Repeat("x", 1<<16)
	if !f.once("vm", long+"a", epoch) || !f.once("vm", long+"b", epoch) || f.once("vm", long+"a", epoch) {
		t.Error("long values were not told apart")
	}
	if key := f.claim("vm", long, 1, 1).Key; len(key) > 128 {
		t.Errorf("the key takes %d bytes", len(key))
	}
}

func TestDistinctStaysBoundedWhenChargedWithoutEnd(t *testing.T) {
	spec := hourly("vm", "k")
	spec.Measure = Distinct
	f := newFixture(t, spec)
	var set *distinct
	for i := range int64(200_000) {
		claims := []Claim{f.claim("vm", "k", 10, 1)}
		claims[0].Value = uint64(i + 1)
		txn := f.store.Begin(Guest{VM: "vm"}, claims, epoch+i*second/100)
		claims[0].Charge()
		set = claims[0].counter.meter.(*distinct)
		txn.End()
	}
	if set.sum != 200_000 || cap(set.entries) > 5000 {
		t.Errorf("counted %d in %d entries", set.sum, cap(set.entries))
	}
}

func TestChangingTheWindowKeepsTheUse(t *testing.T) {
	windows := []Window{{Kind: Sliding, Nanos: hour}, {Kind: Fixed, Nanos: 2 * hour}, {Kind: GCRA, Nanos: hour}, {Kind: Calendar, Period: Day}, {Kind: Lifetime}}
	for _, from := range windows {
		for _, to := range windows {
			spec := hourly("vm", "host")
			spec.Window = from
			f := newFixture(t, spec)
			f.once("vm", "k", epoch)
			spec.Window = to
			f.configure(spec)
			if f.restart(); f.once("vm", "k", epoch+minute) {
				t.Errorf("%s to %s gave a fresh allowance", from.Kind, to.Kind)
			}
			if f.once("vm", "k", epoch+24*hour) == (to.Kind == Lifetime) {
				t.Errorf("%s to %s does not follow the new window", from.Kind, to.Kind)
			}
		}
	}
}

func TestCheckpointDeletesWhatWasDropped(t *testing.T) {
	f := newFixture(t, hourly("vm", "host"))
	for i := range 5000 {
		f.once("vm", strconv.Itoa(i), epoch)
	}
	if f.restart(); len(f.disk[CounterRecord]) != 5000 {
		t.Fatalf("saved %d counters", len(f.disk[CounterRecord]))
	}
	f.store.Sweep(epoch + 2*hour)
	f.once("vm", "7", epoch+2*hour)
	if f.restart(); len(f.disk[CounterRecord]) != 1 || f.once("vm", "7", epoch+2*hour) {
		t.Errorf("%d counters are left, want the one that came back", len(f.disk[CounterRecord]))
	}
}

type failingDisk struct{}

func (failingDisk) Queue([]Record) {}
func (failingDisk) Wait() error    { return errors.New("disk full") }

func TestFailedCheckpointIsMadeUpFor(t *testing.T) {
	f := newFixture(t, hourly("vm", "host"))
	f.once("vm", "k", epoch)
	if f.store.Checkpoint(failingDisk{}) == nil {
		t.Fatal("the failure was not reported")
	}
	if f.restart(); f.once("vm", "k", epoch) {
		t.Error("the counter was lost")
	}
}

func TestDamagedRecordsAreRefused(t *testing.T) {
	f := newFixture(t, hourly("vm", "host"))
	f.once("vm", "k", epoch)
	f.restart()
	for key, value := range f.disk[CounterRecord] {
		if err := f.store.Restore(Record{CounterRecord, []byte(key), value[:len(value)-1]}); err == nil {
			t.Error("a cut record was accepted")
		}
	}
}

// Shared keys and small shares make transactions reach for each other's shards.
func TestCrossShardEvictionDoesNotDeadlock(t *testing.T) {
	store := NewStore()
	a, b := hourly("host"), hourly("path")
	a.MaxKeys, a.EvictOldest, b.MaxKeys, b.MaxTotalKeys, b.Window.Nanos = 8, true, 8, 40, second
	tables, err := store.Configure([]Spec{a, b}, func([]Record) {})
	if err != nil {
		t.Fatal(err)
	}
	var clock atomic.Int64
	var wg sync.WaitGroup
	for g := range 16 {
		wg.Go(func() {
			for i := range 2000 {
				now, value := epoch+clock.Add(second/50), fmt.Sprint((i*7+g)%300)
				key := Key(nil).Start("corp").Add(&testSeed, value, value)
				claims := []Claim{{Table: tables[0], Key: key, Max: 5, Amount: 1}, {Table: tables[1], Key: key, Max: 5, Amount: 1}}
				txn := store.Begin(Guest{"corp", "p", strconv.Itoa(g)}, claims, now)
				for i := range claims {
					if claims[i].Err == nil {
						claims[i].Charge()
					}
				}
				if txn.End(); i%500 == 0 {
					store.Sweep(now)
				}
			}
		})
	}
	wg.Wait()
	if keys := tables[0].Stats().Keys; keys != 16*8 {
		t.Errorf("%d keys, want every share full", keys)
	}
	store.Sweep(epoch + 1000*hour)
	if keys := tables[0].Stats().Keys + tables[1].Stats().Keys; keys != 0 {
		t.Errorf("the count of keys is off by %d", keys)
	}
}

func TestOneVMsOverflowIsNotChargedToASharedKey(t *testing.T) {
	spec := hourly("host")
	spec.MaxKeys = 1
	f := newFixture(t, spec)
	f.once("noisy", "first", epoch)
	f.once("noisy", "overflowed", epoch+30*minute)
	if f.once("noisy", "shared", epoch+61*minute) || !f.once("quiet", "shared", epoch+61*minute) {
		t.Error("want the noisy VM refused, and the quiet one admitted")
	}
}

func TestAnAmountTooLargeToCountNeverFits(t *testing.T) {
	f := newFixture(t, hourly("vm", "host"))
	if admitted, fitsAt := f.try("vm", f.claim("vm", "k", 1<<62, 1<<62), epoch); admitted || fitsAt != Never {
		t.Errorf("admitted %t, fits at %d", admitted, fitsAt)
	}
}
