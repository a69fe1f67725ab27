package retention

import (
	"errors"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

func TestOnlyTheEnginesTimeMakesRowsOld(t *testing.T) {
	const day = 24 * time.Hour
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	began := time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)
	now := began
	p := &Pruner{Dir: t.TempDir(), Keep: 30 * day, Clock: func() time.Time { return now }}
	l, err := ledger.Open(p.Dir, ledger.Options{})
	must(err)
	defer l.Close()
	must(l.Append(ledger.Entry{Calls: []ledger.Call{{Time: began.Add(-31 * day), Status: ledger.Settled}, {Time: began, Status: ledger.Settled}}}).Wait())
	set, err := rules.Compile([]rules.File{{Name: "r.yaml", Text: []byte("rules: [{id: r, event: signal, action: block}]")}}, nil)
	must(err)
	runEngine := func(trust bool) {
		e, err := engine.New(engine.Config{Rules: set, Journal: l, Live: engine.LiveClock{System: p.Clock, Trust: trust}})
		must(err)
		must(errors.Join(e.Close(), l.Append(ledger.Entry{}).Wait()))
	}
	want := func(when string, calls int64) {
		t.Helper()
		if pruned, err := p.pruneOld(t.Context()); err != nil || pruned.Calls != calls {
			t.Fatalf("%s: got %+v and %v, want %d calls", when, pruned, err, calls)
		}
	}
	want("before the ledger has a time", 0)
	runEngine(false)
	now = began.Add(3650 * day)
	want("with the system's clock ten years on", 1)
	runEngine(false)
	want("after a start that rejected that clock", 0)
	runEngine(true)
	want("after a start that was told to trust it", 1)
}
