package budgets

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestSlabAgreesWithAMapAndShrinks(t *testing.T) {
	table := newFixture(t, hourly("vm")).table
	p, want, random := &table.parts[0], map[string]int64{}, rand.New(rand.NewPCG(1, 2))
	find := func(key string) (counter, bool) { return p.find([]byte(key), tagOf([]byte(key)).in(0)) }
	for n := range int64(50_000) {
		key := "k" + strconv.Itoa(random.IntN(3000))
		c, found := find(key)
		switch made, exists := want[key]; {
		case found != exists:
			t.Fatalf("%s: found is %t", key, found)
		case !found:
			c = table.newCounter(p, []byte(key), tagOf([]byte(key)).in(0), 0, []mark{{at: epoch, amount: n + 1}})
			if c.max, want[key] = n, n; n%2 == 1 {
				c.write().granted = n
			}
		case c.max != made || c.meter.level(&table.window, epoch) != made+1 || c.read().granted != made%2*made:
			t.Fatalf("%s, made at step %d, has another counter's state", key, made)
		default:
			delete(want, key)
			table.discard(c)
		}
	}
	for key := range want {
		c, _ := find(key)
		table.discard(c)
	}
	if p.size() > 0 || len(p.index.entries) > 32 || cap(p.guests) > 32 || cap(p.keys) > 64 || p.extras != nil {
		t.Errorf("an empty slab keeps %d entries, %d slots and %d bytes of keys", len(p.index.entries), cap(p.guests), cap(p.keys))
	}
}

// twins returns two of a VM's keys that have the same tag.
func twins(f *fixture) (a, b string) {
	seen := map[tag]string{}
	for i := 0; ; i++ {
		key := strconv.Itoa(i)
		tag := f.table.locate(Key{ordinaryKey}, tagOf(f.claim("vm", key, 1, 1).Key), 0)
		if other, found := seen[tag]; found {
			return other, key
		}
		seen[tag] = key
	}
}

func TestKeysWithOneTagExpireEachInItsTime(t *testing.T) {
	eachLayout(t, func(t *testing.T, spec Spec) {
		spec.MaxKeys = 2
		f := newFixture(t, spec)
		renewed, stale := twins(f)
		f.once("vm", renewed, epoch)
		f.once("vm", stale, epoch+1)
		f.once("vm", renewed, epoch+hour)
		f.once("vm", "new", epoch+hour+1)
		if stats := f.table.Stats(); stats.Expired != 1 || stats.Overflowed != 0 || f.once("vm", renewed, epoch+hour+2) {
			t.Errorf("%+v, want only the stale key dropped", stats)
		}
		if f.store.Sweep(epoch + 3*hour); f.table.Stats().Keys != 0 {
			t.Errorf("%d keys outlived a sweep", f.table.Stats().Keys)
		}
	})
}

// meddler changes the store whenever a checkpoint waits for it.
type meddler struct {
	disk
	meddle func()
}

func (m meddler) Wait() error {
	m.meddle()
	return nil
}

func TestACheckpointMissesNoCounterThatMoves(t *testing.T) {
	f := newFixture(t, hourly("vm", "host"))
	const keys, lasting = 12_000, 6000
	for i := range int64(keys) {
		f.once("vm", strconv.FormatInt(i, 10), epoch+i*second/10)
	}
	swept := int64(0)
	if err := f.store.Checkpoint(meddler{f.disk, func() {
		swept = min(swept+2000, keys-lasting)
		f.store.Sweep(epoch + hour + sweepDelay + swept*second/10 - 1)
	}}); err != nil {
		t.Fatal(err)
	}
	for i := keys - lasting; i < keys; i++ {
		if f.disk[CounterRecord][string(f.table.recordKey(f.claim("vm", strconv.Itoa(i), 1, 1).Key))] == nil {
			t.Fatalf("counter %d was not saved", i)
		}
	}
	if got := f.table.Stats().Keys; got != lasting {
		t.Errorf("%d counters are left, want %d", got, lasting)
	}
}

func TestAHoldSettlesBesideANewKeyOfItsTable(t *testing.T) {
	spec, guest := hourly("vm", "host"), Guest{"corp", "profile", "vm"}
	spec.Measure = Tokens
	f := newFixture(t, spec)
	claims := []Claim{f.claim("vm", "held", 10, 10)}
	txn := f.store.Begin(guest, claims, epoch)
	hold := claims[0].Hold(epoch + hour)
	txn.End()

	claims = []Claim{hold.Claim(), f.claim("vm", "new", 10, 0)}
	txn = f.store.Begin(guest, claims, epoch+1)
	claims[0].Settle(10)
	txn.End()
	if f.once("vm", "held", epoch+2) {
		t.Error("what the hold settled at was lost")
	}
}

func TestTheOldestKeyIsEvictedAfterAWindowChanges(t *testing.T) {
	spec := hourly("host")
	spec.MaxKeys, spec.EvictOldest = 50, true
	f := newFixture(t, spec)
	for i := range 75 {
		if i == 50 {
			spec.Window = Window{Kind: Calendar, Period: Day}
			f.configure(spec)
		}
		f.once("vm", strconv.Itoa(i), epoch+int64(i))
	}
	for i := 25; i < 75; i++ {
		if f.once("vm", strconv.Itoa(i), epoch+minute) {
			t.Fatalf("key %d was evicted before an older one", i)
		}
	}
}
