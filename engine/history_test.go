package engine_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// TestRandomHistories gives one history to a plain model and to two engines. The calm
// one runs undisturbed in memory. The shaken one is also restarted, tidied and asked to
// explain, none of which may show. Run one again with -run 'TestRandomHistories/^7$'.
func TestRandomHistories(t *testing.T) {
	seeds, steps := sized(6, 200), sized(200, 300)
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newPlainModel()
			m.limits[0].spelling = seed % 4
			h := &history{
				t: t, rand: rand.New(rand.NewPCG(uint64(seed), 0)), model: m, askIDs: map[[2]string][2]string{},
				calm: inMemory(t, m.rules()...), shaken: onDisk(t, m.rules()...),
			}
			for range steps {
				h.step()
			}
			h.compareCounters()
			h.compareLedger()
		})
	}
}

type history struct {
	t            *testing.T
	rand         *rand.Rand
	model        *plainModel
	calm, shaken *fixture
	askIDs       map[[2]string][2]string // by VM and tool, in each engine
	log          []string
}

func pick[T any](h *history, from ...T) T { return from[h.rand.IntN(len(from))] }

func (h *history) engines() []*fixture { return []*fixture{h.calm, h.shaken} }

func (h *history) note(what ...any) {
	h.log = append(h.log, fmt.Sprintf("%5dm %s", h.model.now, fmt.Sprintln(what...)))
}

func (h *history) failf(format string, args ...any) {
	h.t.Helper()
	h.t.Fatalf("%s\nafter\n%s", fmt.Sprintf(format, args...), strings.Join(h.log, ""))
}

func (h *history) step() {
	vm := pick(h, "a", "a", "b")
	pick(h,
		h.request, h.request, h.request, h.request, h.renew, h.usage, h.usage, h.usage, h.signals, h.signals, h.fetch, h.tool, h.tool,
		h.wait, h.wait, h.wait, h.reload, h.reload, h.reset, h.grant, h.end, h.explain, h.explain, h.shake, h.shake, h.look,
	)(vm)
}

// decide gives each engine its own copy of an event.
func (h *history) decide(want events.Verdict, event func() *events.SecurityEvent) (calm, shaken events.Decision) {
	calm, shaken = h.calm.Decide(event()), h.shaken.Decide(event())
	if calm.Verdict != want || shaken.Verdict != want || calm.RetryAfterMS != shaken.RetryAfterMS || calm.Reason != shaken.Reason {
		h.failf("want %s from both, got\ncalm:   %s\nshaken: %s", want, calm.AppendJSON(nil), shaken.AppendJSON(nil))
	}
	return calm, shaken
}

func callEvent(base *events.SecurityEvent, vm, model string) *events.SecurityEvent {
	base.VM, base.Model.Provider, base.Model.Name = vm, "openai", model
	return base
}

func (h *history) sendRequest(vm, id, model string, cents int) {
	h.note("request", vm, id, model, cents)
	h.decide(h.model.request(vm, id, model, cents), func() *events.SecurityEvent { return callEvent(request(id, cents), vm, model) })
}

func (h *history) request(vm string) {
	h.sendRequest(vm, fmt.Sprint(h.rand.IntN(8)), pick(h, "cheap", "dear"), pick(h, 0, 10, 30, 60))
}

// recent is one of the last few calls, or nil.
func (h *history) recent() *plainCall {
	calls := h.model.calls
	return pick(h, append(slices.Clone(calls[max(len(calls)-4, 0):]), nil)...)
}

func (h *history) renew(string) {
	if c := h.recent(); c != nil && c.asked >= 0 {
		h.sendRequest(c.vm, c.id, c.model, c.asked)
	}
}

// usage may name another model than the request did, as after a fallback.
func (h *history) usage(vm string) {
	c := cmp.Or(h.recent(), &plainCall{vm: vm, id: fmt.Sprint(h.rand.IntN(8))})
	model, cents := pick(h, "cheap", "dear"), pick(h, 0, 5, 20, 70)
	h.note("usage", c.vm, c.id, model, cents)
	h.model.usage(c.vm, c.id, model, cents)
	h.decide(events.Allow, func() *events.SecurityEvent { return callEvent(usage(c.id, cents), c.vm, model) })
}

func signalFrom(vm string) *events.SecurityEvent {
	return &events.SecurityEvent{Type: events.SignalReport, VM: vm, Signal: &events.Signal{Name: "s"}}
}

func (h *history) signals(vm string) {
	for range pick(h, 1, 2, 4) {
		h.note("signal", vm)
		h.decide(h.model.signal(vm), func() *events.SecurityEvent { return signalFrom(vm) })
	}
	// A bucket drains within minutes, so what could disturb it has to come soon.
	if h.rand.IntN(2) == 0 {
		pick(h, h.explain, h.explain, h.reload, h.shake)(vm)
		h.pass(1)
		h.compareCounters()
	}
}

func fetchIn(vm, job, host string) *events.SecurityEvent {
	ev := get(vm, host)
	if job != "" {
		ev.Labels = map[string]string{"job": job}
	}
	return ev
}

func (h *history) fetch(vm string) {
	job, host := pick(h, "", "x", "y"), pick(h, "a.test", "a.test", "canary.test")
	h.note("fetch", vm, job, host)
	h.decide(h.model.fetch(job, host), func() *events.SecurityEvent { return fetchIn(vm, job, host) })
}

func toolFrom(vm, name string) *events.SecurityEvent {
	ev := tool(name, nil)
	ev.VM = vm
	return ev
}

// tool calls a tool, answers its latest ask, or does both.
func (h *history) tool(vm string) {
	name, what := pick(h, "read", "read", "write"), pick(h, "call", "call", "answer", "both")
	key := [2]string{vm, name}
	if what != "answer" {
		h.note("tool", vm, name)
		if calm, shaken := h.decide(h.model.tool(vm, name), func() *events.SecurityEvent { return toolFrom(vm, name) }); calm.Ask != "" {
			h.askIDs[key] = [2]string{calm.Ask, shaken.Ask}
		}
	}
	if what == "call" {
		return
	}
	approve, minutes := pick(h, true, true, false), pick(h, 0, 0, 15)
	h.note("answer", vm, name, approve, minutes)
	want := h.model.answer(vm, name, approve, minutes)
	for i, f := range h.engines() {
		var err error
		if approve {
			_, err = f.Approve(h.askIDs[key][i], "test", time.Duration(minutes)*time.Minute)
		} else {
			_, err = f.Deny(h.askIDs[key][i], "test")
		}
		if (err == nil) != want {
			h.failf("the ask is pending: %t, but the answer gave %v", want, err)
		}
	}
}

func (h *history) wait(string) {
	minutes := pick(h, 1, 1, 1, 1, 2, 2, 6, 6, 10, 10, 11, 45)
	if h.rand.IntN(40) == 0 {
		minutes = dayMinutes - 5
	}
	h.pass(minutes)
}

func (h *history) pass(minutes int) {
	h.model.wait(minutes)
	for _, f := range h.engines() {
		f.wait(time.Duration(minutes) * time.Minute)
	}
}

// reload takes a rule out or puts it back, or changes a figure and how the rate is written.
func (h *history) reload(string) {
	m, l := h.model, pick(h, h.model.limits...)
	m.reloads++
	switch {
	case !l.inForce:
		l.inForce, l.since = true, m.reloads
	case h.rand.IntN(2) == 0:
		l.inForce = false
	default:
		l.max, m.limits[0].spelling = max(l.max+pick(h, -1, 1)*(1+l.max/4), 1), h.rand.IntN(4)
	}
	h.note("reload", l.id, l.inForce, l.max, m.limits[0].spelling)
	for _, f := range h.engines() {
		f.must(f.SetRules(compile(h.t, m.rules()...)))
	}
}

func (h *history) reset(vm string) {
	l := pick(h, h.model.limits...)
	if !l.inForce || l.use(vm, h.model.now) == (plainUse{}) {
		return
	}
	h.note("reset", l.id, vm)
	h.model.reset(l, vm)
	for _, f := range h.engines() {
		if _, err := f.Reset(engine.CounterFilter{Rule: l.id, VM: l.owner(vm)}, "test"); err != nil {
			h.failf("%v", err)
		}
	}
}

func (h *history) grant(vm string) {
	l, amount, text := pick(h, h.model.limits...), 1, "1"
	if !l.inForce {
		return
	}
	if l.measure == "cost" {
		amount, text = 50, "0.50"
	}
	h.note("grant", l.id, vm)
	h.model.grant(l, vm, amount)
	for _, f := range h.engines() {
		if _, _, err := f.Grant(engine.CounterFilter{Rule: l.id, VM: l.owner(vm)}, text, "test"); err != nil {
			h.failf("%v", err)
		}
	}
}

func (h *history) end(vm string) {
	h.note("end", vm)
	h.model.end(vm)
	h.decide(events.Allow, func() *events.SecurityEvent { return &events.SecurityEvent{Type: events.VMEnd, VM: vm} })
}

func (h *history) explain(vm string) {
	ev := pick(h, signalFrom(vm), signalFrom(vm), toolFrom(vm, "read"), fetchIn(vm, "x", "canary.test"),
		callEvent(request(0, 30), vm, "dear"), callEvent(usage(0, 30), vm, "dear"))
	ev.Profile = pick(h, "", "big", "big")
	h.note("explain", ev.Type, vm, ev.Profile)
	_, err := h.shaken.Explain(ev)
	h.shaken.must(err)
}

func (h *history) shake(string) {
	f, how := h.shaken, pick(h, "restart", "restart", "tidy", "tidy and restart")
	if h.note(how); how != "restart" {
		f.Tidy()
	}
	if how != "tidy" {
		f.restart()
	}
}

// look is a step of its own, so that most steps follow one another unobserved.
func (h *history) look(string) { h.compareCounters() }

func (h *history) compareCounters() {
	for _, l := range h.model.limits {
		unit := map[bool]float64{true: 100, false: 1}[l.measure == "cost"]
		for _, vm := range []string{"a", "b"} {
			for i, f := range h.engines() {
				counters, _ := f.Counters(engine.CounterFilter{Rule: l.id, VM: l.owner(vm)}, 0)
				c := append(counters, engine.Counter{})[0]
				got := plainUse{int(math.Round(c.Spent * unit)), int(math.Round(c.Held * unit)), int(math.Round(c.Granted * unit))}
				if want := l.use(vm, h.model.now); l.inForce && got != want {
					h.failf("in the %s engine, %s of %s is %+v, want %+v", []string{"calm", "shaken"}[i], l.id, vm, got, want)
				}
			}
		}
	}
}

// compareLedger holds the ledger's rows to the model's calls, and their sum to a counter of everything.
func (h *history) compareLedger() {
	var got, want []string
	var spent, held events.USD
	for _, row := range h.shaken.calls() {
		got = append(got, fmt.Sprintln(int(row.Time.Sub(start).Minutes()), row.VM, row.Call, row.Status, row.Cost))
		if row.Status == ledger.Held {
			held += row.Cost
		} else {
			spent += row.Cost
		}
	}
	for _, c := range h.model.calls {
		want = append(want, fmt.Sprintln(c.at, c.vm, c.id, c.status, *cents(c.cents)))
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		h.failf("the ledger has\n%v\nwant\n%v", got, want)
	}
	dollars := func(n events.USD) float64 { return float64(n) / float64(events.Dollar) }
	for _, f := range h.engines() {
		if c := f.counter("total"); c.Spent != dollars(spent) || c.Held != dollars(held) {
			h.failf("counted %v and %v held, but the ledger has %v and %v", c.Spent, c.Held, spent, held)
		}
	}
}
