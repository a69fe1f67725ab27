package asks

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	// No ask opens past these bounds. The second half of the room is for the VMs that have few.
	perVM, inAll, few = 128, 32_768, 2
	// keptEnded is how many answers are kept for waiters that come late.
	keptEnded = 4096
)

// Table holds the asks and the waivers. It is safe for concurrent use. Times are
// in Unix nanoseconds.
type Table struct {
	timeout time.Duration
	journal *ledger.Ledger // nil keeps everything in memory

	mu        sync.Mutex
	byID      map[string]*ask
	open      map[VM][]*ask
	openCount int
	refused   int64
	ended     []*ask
	waivers   map[string]int64 // until when

	// granted counts unused approvals and waivers. It is read without the lock.
	granted atomic.Int64
}

// New returns an empty table, whose asks and unused approvals last for timeout.
func New(timeout time.Duration, journal *ledger.Ledger) *Table {
	return &Table{timeout: timeout, journal: journal, byID: map[string]*ask{}, open: map[VM][]*ask{}, waivers: map[string]int64{}}
}

// Counts returns how many asks are open, and how many found no room.
func (t *Table) Counts() (open, refused int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return int64(t.openCount), t.refused
}

// GrantsAny is false if there is no approval and no waiver. It takes no lock.
func (t *Table) GrantsAny() bool { return t.granted.Load() > 0 }

// Open returns the id of the VM's pending ask for an event. If there is none it opens
// one with the record and the waiver keys that describe returns, or fails for want of room.
func (t *Table) Open(vm VM, mark Fingerprint, now int64, describe func() (events.AskRecord, [][]byte)) (id string, _ *ledger.Commit, _ error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := t.find(vm, mark, now, pending, approving); a != nil {
		a.Record.Count++
		return a.Record.ID, nil, nil
	}
	if own := len(t.open[vm]); own >= perVM || t.openCount >= inAll || t.openCount >= inAll/2 && own >= few {
		t.refused++
		return "", nil, fmt.Errorf("%s already has %d asks waiting", vm.Name, own)
	}
	a := &ask{State: pending, Print: mark}
	a.Record, a.Keys = describe()
	record := &a.Record
	record.ID, record.Corp, record.VM = events.NewID(record.Time), vm.Corp, vm.Name
	record.Status, record.Count, record.Expires = events.AskPending, 1, record.Time.Add(t.timeout)
	t.add(a)
	return record.ID, t.save(a), nil
}

// Approval is one that an event has claimed. It must be spent or given back.
type Approval struct {
	// Rules are those that it waives.
	Rules []string
	ask   *ask
}

// Approved returns the rules that an approval would waive for an event, and claims nothing.
func (t *Table) Approved(vm VM, mark Fingerprint, now int64) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := t.find(vm, mark, now, approved); a != nil {
		return a.Record.Rules
	}
	return nil
}

// Claim takes the approval of an event, so that no other can. It returns nil if there is none.
func (t *Table) Claim(vm VM, mark Fingerprint, now int64) *Approval {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.find(vm, mark, now, approved)
	if a == nil {
		return nil
	}
	t.move(a, claimed)
	return &Approval{a.Record.Rules, a}
}

// Spend uses an approval up, and queues the record of that.
func (t *Table) Spend(approval *Approval, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := approval.ask; a.State == claimed {
		a.Record.Used = at
		t.end(a, used)
	}
}

// GiveBack leaves an approval for the event's next try.
func (t *Table) GiveBack(approval *Approval) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if approval.ask.State == claimed {
		t.move(approval.ask, approved)
	}
}

// Waived reports whether an answer has waived a key.
func (t *Table) Waived(key []byte, now int64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return now < t.waivers[string(key)]
}

// Tidy ends the asks that have timed out or been left, and the waivers that have run out.
func (t *Table) Tidy(now int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for vm := range t.open {
		t.expire(vm, now)
	}
	for key, until := range t.waivers {
		if until <= now {
			t.dropWaiver(key)
		}
	}
}

// EndVM ends the asks of a VM that is gone, and the waivers that it owns.
func (t *Table) EndVM(vm VM, now int64, owns func(waiver string) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range slices.Clone(t.open[vm]) {
		t.abandon(a, now)
	}
	for key := range t.waivers {
		if owns(key) {
			t.dropWaiver(key)
		}
	}
}

func (t *Table) find(vm VM, mark Fingerprint, now int64, states ...state) *ask {
	t.expire(vm, now)
	for _, a := range t.open[vm] {
		if a.Print == mark && slices.Contains(states, a.State) {
			return a
		}
	}
	return nil
}

func (t *Table) add(a *ask) {
	a.answered = make(chan struct{})
	if a.State == approved {
		close(a.answered)
		t.granted.Add(1)
	}
	t.byID[a.Record.ID], t.open[a.vm()] = a, append(t.open[a.vm()], a)
	t.openCount++
}

// move is the only way in which an ask's state changes.
func (t *Table) move(a *ask, to state) {
	switch from := a.State; {
	case to.grants() && !from.grants():
		t.granted.Add(1)
		close(a.answered)
	case from.grants() && !to.grants():
		t.granted.Add(-1)
	case to == denied:
		close(a.answered)
	}
	a.State = to
}

// save queues the ask's row and its state.
func (t *Table) save(a *ask, more ...ledger.State) *ledger.Commit {
	if t.journal == nil {
		return nil
	}
	return t.journal.Append(ledger.Entry{Asks: []ledger.Ask{a.Record}, State: append(more, a.stored())})
}

// end takes an ask off its VM's list.
func (t *Table) end(a *ask, as state) *ledger.Commit {
	t.move(a, as)
	vm := a.vm()
	if t.open[vm] = slices.DeleteFunc(t.open[vm], func(other *ask) bool { return other == a }); len(t.open[vm]) == 0 {
		delete(t.open, vm)
	}
	t.openCount--
	if t.ended = append(t.ended, a); len(t.ended) > keptEnded {
		delete(t.byID, t.ended[0].Record.ID)
		t.ended[0], t.ended = nil, t.ended[1:]
	}
	return t.save(a)
}

func (t *Table) deny(a *ask, by string, now int64) *ledger.Commit {
	a.Record.Status, a.Record.By, a.Record.Answered = events.AskDenied, by, time.Unix(0, now).UTC()
	return t.end(a, denied)
}

// expire ends those of a VM's asks that have timed out or been left.
func (t *Table) expire(vm VM, now int64) {
	for _, a := range slices.Backward(t.open[vm]) {
		switch overdue := now >= a.Record.Expires.UnixNano(); {
		case a.State == approved && overdue:
			t.end(a, lapsed)
		case a.State == pending && overdue:
			t.deny(a, events.ByTimeout, now)
		case a.State == pending && a.deserted(now):
			t.deny(a, events.ByDeparture, now)
		}
	}
}

// abandon ends an ask that nobody is left to act on.
func (t *Table) abandon(a *ask, now int64) {
	switch a.State {
	case pending:
		t.deny(a, events.ByDeparture, now)
	case approved:
		t.end(a, lapsed)
	}
}

func (t *Table) waive(key string, until int64) {
	if t.waivers[key] == 0 {
		t.granted.Add(1)
	}
	t.waivers[key] = max(t.waivers[key], until)
}

func (t *Table) dropWaiver(key string) {
	delete(t.waivers, key)
	t.granted.Add(-1)
	if t.journal != nil {
		t.journal.Append(ledger.Entry{State: []ledger.State{{Kind: waiverKind, Key: []byte(key)}}})
	}
}
