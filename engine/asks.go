package engine

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

// DefaultAskTimeout is how long an ask waits for a person, and how long an
// approval then waits to be used.
const DefaultAskTimeout = 2 * time.Minute

const (
	// An event that would open an ask past these bounds is blocked. The second
	// half of the room is for the VMs that have few.
	asksPerVM, asksInAll, fewAsks = 128, 32_768, 2
	// endedAsks is how many answers are kept for waiters that come late.
	endedAsks = 4096
)

// fingerprint is equal for events that differ only in their ids and times.
type fingerprint [16]byte

// ask is one open or recently ended ask. Its stored form is the exported fields.
type ask struct {
	Record events.AskRecord `json:"record"`
	Print  fingerprint      `json:"print"`
	// Keys are what an approval for a while waives, as [waiverKey] gives them.
	Keys [][]byte `json:"keys"`

	// answering is set while an answer is on its way to the disk. Until then the
	// ask counts as pending, and takes no other answer.
	answering bool
	// waiters holds when each waiter's lease runs out.
	waiters  map[string]int64
	left     map[string]bool
	answered chan struct{}
}

// askTable holds the asks, and the waivers that answers have left. Only events
// that meet an ask rule take its lock, and they hold no counter's while they wait
// for it except to open an ask.
type askTable struct {
	sync.Mutex
	timeout time.Duration
	byID    map[string]*ask
	// open holds each VM's pending asks and unused approvals.
	open      map[vmID][]*ask
	openCount int
	ended     []*ask
	waivers   map[string]int64 // until when

	// granted counts unused approvals and waivers. It is read without the lock.
	granted atomic.Int64
	refused atomic.Int64
}

func (a *ask) vm() vmID { return vmID{a.Record.Corp, a.Record.VM} }

func waiverKey(rule *rule, key budgets.Key) []byte {
	return append(append([]byte(rule.ID), 0), key...)
}

func (r *run) fingerprint() fingerprint {
	ev := *r.ev
	ev.ID, ev.Time, ev.Origin = "", time.Time{}, ""
	if ev.Model != nil {
		ev.Model = new(*ev.Model)
		ev.Model.Call, ev.Model.CanWait = "", false
	}
	mac := hmac.New(sha256.New, r.seed[:])
	if json.MarshalWrite(mac, &ev, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) != nil {
		// What cannot be written out cannot be shown to be the same again.
		mac.Write([]byte(events.NewID(r.ev.Time)))
	}
	return fingerprint(mac.Sum(nil))
}

// applyWaivers sets aside the ask rules that a person has waived: for this exact
// event, once, or for its key, for a while.
func (r *run) applyWaivers() {
	t := &r.asks
	if t.granted.Load() == 0 ||
		!slices.ContainsFunc(r.findings, func(f finding) bool { return f.rule.asks() }) &&
			!slices.ContainsFunc(r.checks, func(c check) bool { return c.role <= tripping && c.limit.rule.asks() }) {
		return
	}
	mark := r.fingerprint()
	t.Lock()
	defer t.Unlock()
	if a := r.findAsk(mark, events.AskApproved); a != nil && r.dry {
		r.approved = a.Record.Rules
	} else if a != nil {
		// The approval is spent whatever the verdict, and on disk before the reply.
		a.Record.Used, r.approved = r.ev.Time, a.Record.Rules
		r.endAsk(a)
		r.durable, r.unrecorded = r.journal != nil, refuseUnrecorded
	}
	waived := func(rule *rule, key budgets.Key) bool {
		return rule.asks() && (slices.Contains(r.approved, rule.ID) || len(t.waivers) > 0 && r.now < t.waivers[string(waiverKey(rule, key))])
	}
	for i := range r.findings {
		r.findings[i].waived = waived(r.findings[i].rule, r.findings[i].key)
	}
	for i := range r.checks {
		c := &r.checks[i]
		c.waived = c.role <= tripping && waived(c.limit.rule, r.claims[i].Key)
		// This attempt was counted when it asked.
		if r.approved != nil && c.role == charging && c.limit.Attempts && c.limit.Spec.Measure != budgets.Distinct {
			c.uncharged, r.claims[i].Amount = true, 0
		}
	}
}

// findAsk returns the VM's open ask for an identical event, or nil.
func (r *run) findAsk(mark fingerprint, status events.AskStatus) *ask {
	id := vmID{r.ev.Corp, r.ev.VM}
	r.expireAsks(id, r.now)
	for _, a := range r.asks.open[id] {
		if a.Print == mark && a.Record.Status == status {
			return a
		}
	}
	return nil
}

// openAsk gives an ask verdict its id, or turns it into a block if there is no room.
func (r *run) openAsk() {
	t, mark, id := &r.asks, r.fingerprint(), vmID{r.ev.Corp, r.ev.VM}
	t.Lock()
	defer t.Unlock()
	if a := r.findAsk(mark, events.AskPending); a != nil {
		a.Record.Count++
		r.decision.Ask = a.Record.ID
		return
	}
	if own := len(t.open[id]); own >= asksPerVM || t.openCount >= asksInAll || t.openCount >= asksInAll/2 && own >= fewAsks {
		t.refused.Add(1)
		r.decision.Verdict, r.decision.Matches[0].Action = events.Block, events.ActionBlock
		r.decision.Reason += fmt.Sprintf(", and %s already has %d asks waiting", r.ev.VM, own)
		return
	}
	a := &ask{Print: mark, Record: events.AskRecord{
		ID: events.NewID(r.ev.Time), Time: r.ev.Time, Corp: r.ev.Corp, Profile: r.ev.Profile, VM: r.ev.VM, Status: events.AskPending,
		Rule: r.findings[0].rule.ID, Reason: r.decision.Reason, Count: 1, Expires: r.ev.Time.Add(t.timeout), Event: r.ev.Redacted(),
	}}
	// A rule that the last approval waived is part of this ask too, or two rules
	// could take turns asking.
	rules := slices.Clone(r.approved)
	for i := range r.findings {
		if f := &r.findings[i]; f.strictness() > 0 {
			if rules = append(rules, f.rule.ID); f.key != nil {
				a.Keys = append(a.Keys, waiverKey(f.rule, f.key))
			}
		}
	}
	slices.Sort(rules)
	a.Record.Rules = slices.Compact(rules)
	t.add(a)
	r.decision.Ask, r.commit = a.Record.ID, r.saveAsk(a, true)
}

func (t *askTable) add(a *ask) {
	a.answered = make(chan struct{})
	if a.Record.Status == events.AskApproved {
		close(a.answered)
		t.granted.Add(1)
	}
	t.byID[a.Record.ID], t.open[a.vm()] = a, append(t.open[a.vm()], a)
	t.openCount++
}

// saveAsk queues the ask's row, and its state while it is open.
func (e *Engine) saveAsk(a *ask, open bool, more ...ledger.State) *ledger.Commit {
	if e.journal == nil {
		return nil
	}
	return e.append(ledger.Entry{Asks: []ledger.Ask{a.Record}, State: append(more, a.state(open))})
}

func (a *ask) state(open bool) ledger.State {
	state := ledger.State{Kind: askState, Key: []byte(a.Record.ID)}
	if open {
		state.Value, _ = json.Marshal(a, jsontext.AllowInvalidUTF8(true)) // a redacted event always can be
	}
	return state
}

// endAsk takes an ask off its VM's list: denied, used or lapsed.
func (e *Engine) endAsk(a *ask) *ledger.Commit {
	t := &e.asks
	if t.open[a.vm()] = slices.DeleteFunc(t.open[a.vm()], func(other *ask) bool { return other == a }); len(t.open[a.vm()]) == 0 {
		delete(t.open, a.vm())
	}
	t.openCount--
	if a.Record.Status == events.AskApproved {
		t.granted.Add(-1)
	}
	if t.ended = append(t.ended, a); len(t.ended) > endedAsks {
		delete(t.byID, t.ended[0].Record.ID)
		t.ended[0], t.ended = nil, t.ended[1:]
	}
	return e.saveAsk(a, false)
}

func (e *Engine) denyAsk(a *ask, by string, now int64) *ledger.Commit {
	a.Record.Status, a.Record.By, a.Record.Answered = events.AskDenied, by, time.Unix(0, now).UTC()
	close(a.answered)
	return e.endAsk(a)
}

// expireAsks ends those of a VM's asks that have timed out or been left.
func (e *Engine) expireAsks(id vmID, now int64) {
	open := e.asks.open[id]
	for i := len(open) - 1; i >= 0; i-- {
		switch a := open[i]; {
		case a.answering:
		case a.Record.Status == events.AskApproved:
			if now >= a.Record.Expires.UnixNano() {
				e.endAsk(a)
			}
		case now >= a.Record.Expires.UnixNano():
			e.denyAsk(a, events.ByTimeout, now)
		case a.deserted(now):
			e.denyAsk(a, events.ByDeparture, now)
		}
	}
}

// tidyAsks expires every VM's asks, and drops the waivers that have run out.
func (e *Engine) tidyAsks(now int64) {
	t := &e.asks
	t.Lock()
	defer t.Unlock()
	for id := range t.open {
		e.expireAsks(id, now)
	}
	for key, until := range t.waivers {
		if until <= now {
			e.dropWaiver(key)
		}
	}
}

func (e *Engine) dropWaiver(key string) {
	delete(e.asks.waivers, key)
	e.asks.granted.Add(-1)
	e.append(ledger.Entry{State: []ledger.State{{Kind: waiverState, Key: []byte(key)}}})
}

// endAsks ends a VM's asks and the waivers whose keys name it, because it is gone.
func (e *Engine) endAsks(id vmID, now int64) {
	e.asks.Lock()
	defer e.asks.Unlock()
	for _, a := range slices.Clone(e.asks.open[id]) {
		e.abandon(a, now)
	}
	corp := string(budgets.Key(nil).Start(id.corp))
	for waiver := range e.asks.waivers {
		if _, key, _ := strings.Cut(waiver, "\x00"); strings.HasPrefix(key, corp) && slices.Contains(budgets.Key(key).Values(), id.vm) {
			e.dropWaiver(waiver)
		}
	}
}

// abandon ends an open ask that nobody is left to act on.
func (e *Engine) abandon(a *ask, now int64) {
	switch {
	case a.answering:
	case a.Record.Status == events.AskPending:
		e.denyAsk(a, events.ByDeparture, now)
	case slices.Contains(e.asks.open[a.vm()], a):
		e.endAsk(a)
	}
}
