package budgets

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestIndexAgreesWithAMapAndShrinks(t *testing.T) {
	var x index
	want, random := map[string]*counter{}, rand.New(rand.NewPCG(1, 2))
	for range 50_000 {
		key := strconv.Itoa(random.IntN(3000))
		found := x.find([]byte(key), hashOf([]byte(key)))
		switch {
		case found != want[key]:
			t.Fatalf("key %s: found %v, want %v", key, found, want[key])
		case found == nil:
			want[key] = &counter{key: key}
			x.add(want[key])
		default:
			delete(want, key)
			x.remove(found)
		}
	}
	left := slices.Collect(x.all())
	if len(left) != len(want) {
		t.Fatalf("%d counters, want %d", len(left), len(want))
	}
	for _, c := range left {
		x.remove(c)
	}
	if len(x.tags) > 32 {
		t.Errorf("an empty index keeps %d slots", len(x.tags))
	}
}
