package cluster

import (
	"testing"

	"github.com/weir/weir/ledger"
)

// keys is a Memory of which counters there are.
type keys map[string]bool

func (k keys) Load(l *ledger.Ledger) error {
	clear(k)
	return l.LoadState("counter", func(key, _ []byte) error {
		k[string(key)] = true
		return nil
	})
}

func (k keys) Follow(state []ledger.State) bool {
	for _, piece := range state {
		if string(piece.Key) == "puzzling" {
			return false
		} else if piece.Kind == "counter" {
			k[string(piece.Key)] = true
		}
	}
	return true
}

func TestMemoryKeepsUpWithEntriesAndSnapshots(t *testing.T) {
	r := newRig(t)
	a, f, memory := r.takeOver(r.withACounter()), r.follower(t.TempDir()), keys{}
	f.cfg.Memory = memory
	for i, step := range []struct {
		key           string
		cutBack, load bool
	}{{"first", false, true}, {"followed", false, false}, {"in a snapshot", true, true}, {"puzzling", false, true}, {"last", false, false}} {
		r.must(a.write(counter(step.key)))
		if step.cutBack {
			r.cutBack(a)
		}
		r.catchUp(f)
		if loaded := f.loadMemory(); loaded != step.load || len(memory) != i+2 {
			t.Errorf("after %q it loaded: %t, and has %v", step.key, loaded, memory)
		}
	}
}
