package engine_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func listed(f *fixture) (all []string) {
	counters, _ := f.Counters(engine.CounterFilter{}, 10_000)
	for _, c := range counters {
		text, err := json.Marshal(c, json.Deterministic(true))
		f.must(err)
		all = append(all, string(text))
	}
	slices.Sort(all)
	return all
}

func TestAStandbyHasWhatARestartLoads(t *testing.T) {
	const (
		hosts = "id: hosts, event: http.request, per: [vm, http.host], max_keys: 3, lock: 1m, action: block, limit: {count: 2, window: %s}"
		all   = "id: all, event: http.request, per: [http.host], limit: {count: 5, window: 1h, burst: 9}, action: block"
		names = "id: names, event: http.request, limit: {distinct: 4, of: http.host, window: 1m}, action: block"
		life  = "id: life, event: http.request, limit: {count: 50, window: lifetime}, action: block"
	)
	sets := [][]string{
		{dollarADay, fmt.Sprintf(hosts, "1m"), all, names, life}, {dollarADay, fmt.Sprintf(hosts, "1h"), life}, {dollarADay, names, all},
	}
	for seed := range uint64(sized(4, 24)) {
		random, f := rand.New(rand.NewPCG(seed, 0)), &fixture{t: t, dir: t.TempDir()}
		var standby engine.Standby
		var mu sync.Mutex
		var commits [][]ledger.State
		var err error
		f.journal, err = ledger.Open(f.dir, ledger.Options{OnCommit: func(e ledger.Entry) {
			mu.Lock()
			defer mu.Unlock()
			commits = append(commits, e.State)
		}})
		f.must(err)
		f.must(standby.Load(f.journal))
		f.Engine, err = engine.New(engine.Config{Rules: compile(t, sets[0]...), Clock: f.now, Journal: f.journal})
		f.must(err)
		for step := range 300 {
			switch vm := fmt.Sprint("vm-", random.IntN(3)); random.IntN(20) {
			case 0:
				f.must(f.SetRules(compile(t, sets[random.IntN(len(sets))]...)))
			case 1:
				f.wait(time.Duration(random.IntN(200)) * time.Second)
				f.Tidy()
			case 2, 3:
				f.must(f.Checkpoint())
			case 4:
				f.Decide(&events.SecurityEvent{Type: events.VMEnd, VM: vm})
			case 5:
				f.Decide(request(step, 1))
			default:
				f.Decide(get(vm, fmt.Sprint(random.IntN(6), ".test")))
			}
		}
		// It dies with no checkpoint, half of the time just after a reload.
		if seed%2 == 0 {
			f.must(f.SetRules(compile(t, sets[seed/2%3]...)))
		}
		f.must(f.journal.Close())
		followed := t.TempDir()
		f.journal, err = ledger.Open(followed, ledger.Options{})
		f.must(err)
		for _, state := range commits {
			if commit := f.journal.Append(ledger.Entry{State: state}); !standby.Follow(state) {
				if !slices.ContainsFunc(state, func(piece ledger.State) bool { return piece.Kind == "table" }) {
					t.Errorf("seed %d: the standby cannot follow an entry that changes no limit", seed)
				}
				f.must(commit.Wait())
				f.must(standby.Load(f.journal))
			}
		}
		f.must(f.journal.Append(ledger.Entry{}).Wait())
		f.must(f.journal.Close())
		f.open(f.Rules())
		want := listed(f)
		f.must(f.journal.Close())
		f.journal, err = ledger.Open(followed, ledger.Options{})
		f.must(err)

		// With the counters gone from the ledger, only the standby can supply them.
		var gone ledger.Entry
		f.must(f.journal.LoadState("counter", func(key, _ []byte) error {
			gone.State = append(gone.State, ledger.State{Kind: "counter", Key: slices.Clone(key)})
			return nil
		}))
		f.must(f.journal.Append(gone).Wait())
		takeOver := func() []string {
			f.Engine, err = engine.New(engine.Config{Rules: f.Rules(), Clock: f.now, Journal: f.journal, Standby: &standby})
			f.must(err)
			return listed(f)
		}
		if got := takeOver(); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("seed %d: the standby has\n%s\nand a restart\n%s", seed, got, want)
		}
		equal(t, "the counters that a second term is given", len(takeOver()), 0)
		f.must(f.journal.Close())
	}
}

func TestAStandbyStartsAgainWhenItCannotFollow(t *testing.T) {
	f := onDisk(t, dollarADay)
	stamp := func(at int) ledger.State {
		return ledger.State{Kind: "stamp", Value: fmt.Appendf(nil, `{"time":%d}`, at)}
	}
	for name, state := range map[string][]ledger.State{
		"time moving back":        {stamp(2), stamp(1)},
		"a counter with no table": {{Kind: "counter", Key: []byte{99, 1, 1}, Value: []byte{1, 0}}},
	} {
		var standby engine.Standby
		f.must(standby.Load(f.journal))
		equal(t, "following "+name, standby.Follow(state), false)
		equal(t, "following after "+name, standby.Follow(nil), false)
	}
}

func TestAStandbyKeepsNoMeterOfAnotherWindow(t *testing.T) {
	const rule = "id: r, event: http.request, action: block, limit: {count: 2, window: %s}"
	f := onDisk(t, fmt.Sprintf(rule, "1m"))
	f.admitted(1, same)
	f.must(f.Checkpoint())
	var standby engine.Standby
	f.must(standby.Load(f.journal))
	for _, window := range []string{"1m", "1h"} {
		f.must(f.SetRules(compile(t, fmt.Sprintf(rule, window))))
		f.must(f.journal.Append(ledger.Entry{}).Wait())
		var tables []ledger.State
		f.must(f.journal.LoadState("table", func(key, value []byte) error {
			tables = append(tables, ledger.State{Kind: "table", Key: slices.Clone(key), Value: slices.Clone(value)})
			return nil
		}))
		equal(t, "following a reload to "+window, standby.Follow(tables), window == "1m")
	}
}
