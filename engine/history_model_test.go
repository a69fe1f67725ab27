package engine_test

import (
	"fmt"
	"slices"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// This file is the plain model that random histories are held to. It keeps every
// charge in a list, counts time in whole minutes and money in cents, and knows
// nothing of restarts or explanations.

const (
	holdMinutes, askMinutes, lockMinutes = 10, 2, 30
	dayMinutes, forever                  = 24 * 60, 1 << 30
)

// plainLimit is one rule with one limit.
type plainLimit struct {
	id      string
	measure string // count, cost or concurrent
	window  string // sliding or calendar, both of an hour; lifetime; or bucket, which drains one a minute
	shared  bool
	only    string // the model that it matches, if not all

	max      int
	spelling int // of a bucket's rate
	inForce  bool
	since    int // the reload that brought it in
	counters map[string]*plainCounter
}

type plainCounter struct {
	charges               []*plainCharge
	granted, grantedUntil int
}

type plainCharge struct {
	at, amount int
	held       bool
}

func (l *plainLimit) text() string {
	per, match, figure := "[vm]", "true", fmt.Sprint(l.max)
	if l.shared {
		per = "[]"
	}
	if l.only != "" {
		match = fmt.Sprintf("model.name == %q", l.only)
	}
	if l.measure == "cost" {
		figure = fmt.Sprint(float64(l.max) / 100)
	}
	limit := l.measure + ": " + figure + map[string]string{"sliding": ", window: 1h", "calendar": ", calendar: hour", "lifetime": ", window: lifetime"}[l.window]
	if l.window == "bucket" {
		limit = []string{
			"count: 1440, window: 1d", "count: 1, window: 1m",
			`count: 'profile == "big" ? 1000000 : 60', window: 1h`, `count: 'profile == "big" ? 1000000 : 1', window: 1m`,
		}[l.spelling] + ", burst: " + figure
	}
	event := "model.request"
	if l.measure == "count" {
		event = "signal"
	}
	return fmt.Sprintf("id: %s, event: %s, match: '%s', per: %s, limit: {%s}, action: block", l.id, event, match, per, limit)
}

func (l *plainLimit) owner(vm string) string {
	if l.shared {
		return ""
	}
	return vm
}

func (l *plainLimit) counter(vm string) *plainCounter {
	if l.counters[l.owner(vm)] == nil {
		l.counters[l.owner(vm)] = new(plainCounter)
	}
	return l.counters[l.owner(vm)]
}

func (l *plainLimit) matches(model string) bool { return l.only == "" || l.only == model }

func (l *plainLimit) endsWithVM() bool {
	return !l.shared && (l.window == "lifetime" || l.window == "")
}

// leaves is when something that began at a time is out of the window.
func (l *plainLimit) leaves(at int) int {
	switch l.window {
	case "sliding":
		return at + 60
	case "calendar":
		return at - at%60 + 60
	default:
		return forever
	}
}

// plainUse is a counter's figures.
type plainUse struct{ spent, held, granted int }

func (l *plainLimit) use(vm string, now int) (u plainUse) {
	k, last := l.counter(vm), 0
	for _, c := range k.charges {
		switch {
		case c.held:
			u.held += c.amount
		case l.window == "bucket":
			u.spent, last = max(u.spent-(c.at-last), 0)+c.amount, c.at
		case now < l.leaves(c.at) && l.measure != "concurrent":
			u.spent += c.amount
		}
	}
	if l.window == "bucket" {
		u.spent = max(u.spent-(now-last), 0)
	}
	if now < k.grantedUntil {
		u.granted = k.granted
	}
	return u
}

func (l *plainLimit) add(vm string, c plainCharge) *plainCharge {
	l.counter(vm).charges = append(l.counter(vm).charges, &c)
	return &c
}

type plainCall struct {
	vm, id, model string
	asked, cents  int // asked is -1 for usage that had no request
	status        ledger.CallStatus
	ended         bool
	at, changed   int // when it was admitted, and last renewed or finished
	reload        int // the last before its request
	charges       map[*plainLimit]*plainCharge
}

type plainAsk struct {
	approved bool
	until    int
}

type plainModel struct {
	now, reloads int
	limits       []*plainLimit
	calls        []*plainCall
	asks         map[[2]string]plainAsk // by VM and tool
	waivers      map[string]int         // by VM
	locks        map[string]int         // by job
}

func newPlainModel() *plainModel {
	m := &plainModel{asks: map[[2]string]plainAsk{}, waivers: map[string]int{}, locks: map[string]int{}, limits: []*plainLimit{
		{id: "rate", measure: "count", window: "bucket", max: 3},
		{id: "signals", measure: "count", window: "sliding", shared: true, max: 12},
		{id: "life", measure: "cost", window: "lifetime", max: 150},
		{id: "corp", measure: "cost", window: "sliding", shared: true, max: 250},
		{id: "hour", measure: "cost", window: "calendar", max: 120},
		{id: "dear", measure: "cost", window: "lifetime", shared: true, only: "dear", max: 300},
		{id: "slots", measure: "concurrent", max: 2},
	}}
	for _, l := range m.limits {
		l.inForce, l.counters = true, map[string]*plainCounter{}
	}
	return m
}

func (m *plainModel) rules() []string {
	texts := []string{
		"id: total, event: model.request, per: [], limit: {cost: 1000000, window: lifetime}, action: block",
		"id: tools, event: mcp.request, action: ask",
		`id: canary, event: http.request, match: 'has(labels.job) && http.host == "canary.test"', per: [labels.job], lock: 30m, action: block`,
	}
	for _, l := range m.limits {
		if l.inForce {
			texts = append(texts, l.text())
		}
	}
	return texts
}

// admit charges all the limits that apply, or none.
func (m *plainModel) admit(vm string, amount func(*plainLimit) (int, bool)) (map[*plainLimit]*plainCharge, events.Verdict) {
	due := map[*plainLimit]*plainCharge{}
	for _, l := range m.limits {
		if n, applies := amount(l); applies && l.inForce {
			if u := l.use(vm, m.now); u.spent+u.held+n > l.max+u.granted {
				return nil, events.Block
			}
			due[l] = &plainCharge{at: m.now, amount: n, held: l.measure != "count"}
		}
	}
	for l, c := range due {
		due[l] = l.add(vm, *c)
	}
	return due, events.Allow
}

func (m *plainModel) signal(vm string) events.Verdict {
	_, verdict := m.admit(vm, func(l *plainLimit) (int, bool) { return 1, l.measure == "count" })
	return verdict
}

func (m *plainModel) fetch(job, host string) events.Verdict {
	if job != "" && host == "canary.test" && m.now >= m.locks[job] {
		m.locks[job] = m.now + lockMinutes
	}
	if m.now < m.locks[job] {
		return events.Block
	}
	return events.Allow
}

func (m *plainModel) tool(vm, name string) events.Verdict {
	key := [2]string{vm, name}
	switch a := m.asks[key]; {
	case m.now < a.until && a.approved:
		delete(m.asks, key)
		return events.Allow
	case m.now < m.waivers[vm]:
		return events.Allow
	case m.now >= a.until:
		m.asks[key] = plainAsk{until: m.now + askMinutes}
	}
	return events.Ask
}

// answer reports whether there was an ask to answer.
func (m *plainModel) answer(vm, name string, approve bool, minutes int) bool {
	key := [2]string{vm, name}
	if a := m.asks[key]; m.now >= a.until || a.approved {
		return false
	}
	if delete(m.asks, key); approve {
		m.asks[key], m.waivers[vm] = plainAsk{true, m.now + askMinutes}, max(m.waivers[vm], m.now+minutes)
	}
	return true
}

func (m *plainModel) call(vm, id string) *plainCall {
	for _, c := range slices.Backward(m.calls) {
		if c.vm == vm && c.id == id {
			if m.now >= c.changed+dayMinutes {
				break
			}
			return c
		}
	}
	return nil
}

func (m *plainModel) request(vm, id, model string, cents int) events.Verdict {
	if c := m.call(vm, id); c != nil {
		switch same := c.model == model && (c.asked == cents || c.asked < 0); {
		case c.status == ledger.Held && same:
			c.changed = m.now
			return events.Allow
		case c.status == ledger.Expired && same && !c.ended:
			return events.Allow
		case c.status == ledger.Held, same && (c.status == ledger.Expired || c.changed == m.now):
			return events.Block
		}
	}
	charges, verdict := m.admit(vm, func(l *plainLimit) (int, bool) {
		if l.measure == "concurrent" {
			return 1, true
		}
		return cents, l.measure == "cost" && l.matches(model)
	})
	if verdict == events.Allow {
		m.calls = append(m.calls, &plainCall{
			vm: vm, id: id, model: model, asked: cents, cents: cents, status: ledger.Held, at: m.now, changed: m.now, reload: m.reloads, charges: charges,
		})
	}
	return verdict
}

func (m *plainModel) usage(vm, id, model string, cents int) {
	c := m.call(vm, id)
	if c == nil || c.status == ledger.Settled && c.ended && c.cents != cents {
		c = &plainCall{vm: vm, id: id, model: model, asked: -1, at: m.now, reload: -1, charges: map[*plainLimit]*plainCharge{}}
		m.calls = append(m.calls, c)
	}
	if c.status != ledger.Settled {
		m.finish(c, ledger.Settled, model, cents, m.now)
	}
}

// finish gives a call's charges their figure, and adds one for each limit that has come since.
func (m *plainModel) finish(c *plainCall, status ledger.CallStatus, model string, cents, at int) {
	for _, l := range m.limits {
		charge := c.charges[l]
		kept := slices.Contains(l.counter(c.vm).charges, charge)
		// An estimate of nothing leaves a reset nothing to forgive.
		owed := charge != nil && c.status == ledger.Expired && c.cents == 0
		switch {
		case kept && !owed:
			charge.amount, charge.held = cents, false
		case l.measure != "cost" || !l.inForce || c.ended && l.endsWithVM():
		case c.reload < l.since && l.matches(model), c.reload >= l.since && owed:
			c.charges[l] = l.add(c.vm, plainCharge{at: c.at, amount: cents})
		}
	}
	c.status, c.cents, c.changed = status, cents, at
}

func (m *plainModel) wait(minutes int) {
	m.now += minutes
	for _, c := range m.calls {
		if c.status == ledger.Held && m.now >= c.changed+holdMinutes {
			m.finish(c, ledger.Expired, c.model, c.cents, c.changed+holdMinutes)
		}
	}
}

func (m *plainModel) end(vm string) {
	for _, c := range m.calls {
		if c.vm == vm && c.status == ledger.Held {
			m.finish(c, ledger.Expired, c.model, c.cents, m.now)
		}
		c.ended = c.ended || c.vm == vm
	}
	for _, l := range m.limits {
		if l.endsWithVM() {
			delete(l.counters, vm)
		}
	}
	for key := range m.asks {
		if key[0] == vm {
			delete(m.asks, key)
		}
	}
	delete(m.waivers, vm)
}

func (m *plainModel) reset(l *plainLimit, vm string) {
	k := l.counter(vm)
	*k = plainCounter{charges: slices.DeleteFunc(k.charges, func(c *plainCharge) bool { return !c.held })}
}

func (m *plainModel) grant(l *plainLimit, vm string, amount int) {
	k := l.counter(vm)
	k.granted, k.grantedUntil = l.use(vm, m.now).granted+amount, l.leaves(m.now)
	if l.window == "bucket" {
		k.grantedUntil = m.now + []int{dayMinutes, 1, 60, 1}[l.spelling]
	}
}
