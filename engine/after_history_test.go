package engine_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

// pattern matches the signals whose names hold its letter, and joins them on a field.
type pattern struct{ letter, by string }

func (p pattern) yaml() string {
	return fmt.Sprintf(`event: signal, match: 'signal.name.contains("%s")', by: [%s]`, p.letter, p.by)
}

func (p pattern) key(ev *events.SecurityEvent) string {
	if p.by == "vm" {
		return ev.VM
	}
	return ev.User
}

func (p pattern) matches(ev *events.SecurityEvent, key string) bool {
	return ev.Signal != nil && strings.Contains(ev.Signal.Name, p.letter) && p.key(ev) == key
}

// searchedRule decides by looking through every event that was ever admitted.
type searchedRule struct {
	id              string
	judged, until   pattern
	steps           []pattern
	within          time.Duration
	ordered, shadow bool
	history         []*events.SecurityEvent
}

func randomSequence(random *rand.Rand, id string) *searchedRule {
	fields := [][]string{{"vm"}, {"user"}, {"vm", "user"}}[random.IntN(3)]
	pick := func(letters string) pattern {
		return pattern{string(letters[random.IntN(len(letters))]), fields[random.IntN(len(fields))]}
	}
	r := &searchedRule{
		id: id, judged: pick("abcd"), until: pick("u"), within: time.Duration(20+random.IntN(41)) * time.Second,
		ordered: random.IntN(3) > 0, shadow: random.IntN(4) == 0,
	}
	for range 1 + random.IntN(4) {
		r.steps = append(r.steps, pick("abcd"))
	}
	return r
}

func (r *searchedRule) yaml() string {
	var steps []string
	for _, step := range r.steps {
		steps = append(steps, "{"+step.yaml()+"}")
	}
	return fmt.Sprintf("id: %s, action: block, %s, after: [%s], until: {%s}, within: %s, ordered: %t, shadow: %t",
		r.id, r.judged.yaml(), strings.Join(steps, ", "), r.until.yaml(), r.within, r.ordered, r.shadow)
}

// usable is the events that may be steps for a key: those in time, and since it was cleared.
func (r *searchedRule) usable(key string, now time.Time) (usable []*events.SecurityEvent) {
	ofVM := r.judged.by == "vm" || r.until.by == "vm" || slices.ContainsFunc(r.steps, func(p pattern) bool { return p.by == "vm" })
	for _, ev := range r.history {
		if r.until.matches(ev, key) || ofVM && ev.Type == events.VMEnd && ev.VM == key {
			usable = nil
		}
		if now.Sub(ev.Time) < r.within {
			usable = append(usable, ev)
		}
	}
	return usable
}

// found tries every way of giving the steps events. With ids, each step may have only its own.
func (r *searchedRule) found(steps []pattern, among []*events.SecurityEvent, key string, ids []events.Step) bool {
	if len(steps) == 0 {
		return true
	}
	for i, ev := range among {
		if !steps[0].matches(ev, key) {
			continue
		}
		if ids != nil && ids[len(ids)-len(steps)] != (events.Step{Event: ev.ID, Time: ev.Time}) {
			continue
		}
		if r.ordered && r.found(steps[1:], among[i+1:], key, ids) || !r.ordered && r.found(steps[1:], among, key, ids) {
			return true
		}
	}
	return false
}

func (r *searchedRule) applies(ev *events.SecurityEvent, ids []events.Step) bool {
	key := r.judged.key(ev)
	return r.judged.matches(ev, key) && r.found(r.steps, r.usable(key, ev.Time), key, ids)
}

// Times are whole seconds and no span is over a minute, so a crash may lose nothing at all.
func TestAfterAgreesWithASearchOfTheWholeHistory(t *testing.T) {
	matched, spared, seeds := 0, 0, sized(25, 450)
	for seed := range uint64(seeds) {
		random := rand.New(rand.NewPCG(seed, 0))
		model := []*searchedRule{randomSequence(random, "one"), randomSequence(random, "two")}
		texts := []string{model[0].yaml(), model[1].yaml(), `id: x, event: signal, match: 'signal.name.contains("x")', action: block`}
		f := inMemory(t, texts...)
		if seed%15 == 0 {
			f = onDisk(t, texts...)
		}
		for n := range 300 {
			guest := func() string { return fmt.Sprint("g", random.IntN(2)) }
			ev := &events.SecurityEvent{Type: events.SignalReport, ID: fmt.Sprint("event-", n), VM: guest(), User: guest(), Signal: new(events.Signal)}
			for range 1 + random.IntN(2) {
				ev.Signal.Name += string("aaaabbbbccccddddux"[random.IntN(18)])
			}
			switch roll := random.IntN(100); {
			case roll < 2:
				ev.Type, ev.Signal = events.VMEnd, nil
			case roll < 4:
				f.must(f.SetRules(compile(t, texts[2])))
				f.must(f.SetRules(compile(t, texts...)))
			case roll < 6 && f.dir != "":
				f.crash()
			case roll < 8:
				f.wait(time.Duration(random.IntN(130)) * time.Second)
				f.Tidy()
				f.must(f.Checkpoint())
			case roll < 60:
				f.wait(time.Duration(random.IntN(5)) * time.Second)
			}
			d := f.Decide(ev)
			admitted, applied := ev.Signal == nil || !strings.Contains(ev.Signal.Name, "x"), map[string]bool{}
			for _, r := range model {
				want, i := r.applies(ev, nil), slices.IndexFunc(d.Matches, func(m events.Match) bool { return m.Rule == r.id })
				if want != (i >= 0) || want && (len(d.Matches[i].After) != len(r.steps) || !r.applies(ev, d.Matches[i].After)) {
					t.Fatalf("seed %d, event %d: the search says %t of {%s}, and the engine %s", seed, n, want, r.yaml(), d.AppendJSON(nil))
				}
				if applied[r.id], admitted = want, admitted && (!want || r.shadow); want {
					matched++
				} else if r.judged.matches(ev, r.judged.key(ev)) {
					spared++
				}
			}
			if d.Allowed() != admitted {
				t.Fatalf("seed %d, event %d: the verdict is %s", seed, n, d.Verdict)
			}
			for _, r := range model {
				if admitted && !applied[r.id] {
					r.history = append(r.history, ev)
				}
			}
		}
	}
	if t.Logf("%d matched, %d spared", matched, spared); min(matched, spared) < 20*seeds {
		t.Error("the histories are too one-sided to show anything")
	}
}
