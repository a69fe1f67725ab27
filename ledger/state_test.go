package ledger

import (
	"maps"
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestTheLastWordOnEachPieceOfStateStands(t *testing.T) {
	l, err := Open(t.TempDir(), Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	want, random := map[string]string{}, rand.New(rand.NewPCG(1, 2))
	var last *Commit
	for range 200 {
		var e Entry
		for range random.IntN(4 * statesAtOnce) {
			key, value := strconv.Itoa(random.IntN(2000)), ""
			if delete(want, key); random.IntN(4) > 0 {
				value = strconv.Itoa(random.Int())
				want[key] = value
			}
			e.State = append(e.State, State{"a", []byte(key), []byte(value)}, State{"b", []byte(key), nil})
		}
		last = l.Append(e)
	}
	if err := last.Wait(); err != nil {
		t.Fatal(err)
	}
	got := map[string]string{}
	if err := l.LoadState("a", func(key, value []byte) error {
		got[string(key)] = string(value)
		return nil
	}); err != nil || !maps.Equal(got, want) {
		t.Errorf("%d pieces came back (%v), which differ from the %d written", len(got), err, len(want))
	}
}
