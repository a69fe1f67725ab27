package budgets

import "container/list"

// Hold is the worst case of a call in flight, set aside in one counter. It
// counts in full until it is settled, whatever the window does meanwhile, and
// its counter is never dropped.
type Hold struct {
	table   *Table
	counter pin
	at      int64 // when the call was admitted, which is when its spend counts
	amount  int64 // held, or once settled, charged
	expires int64
	since   int64         // the counter's, when the hold was settled
	entry   *list.Element // nil once settled
}

// Table is the table that the hold is in.
func (h *Hold) Table() *Table { return h.table }

// EndsWithVM reports whether [Store.EndVM] drops the hold's counter. It is for use
// while that saves.
func (h *Hold) EndsWithVM() bool { return h.table.spec.EndsWithVM() }

// Amount is what the hold stands at.
func (h *Hold) Amount() int64 { return h.amount }

// Claim returns the claim with which a later transaction renews or settles the hold.
func (h *Hold) Claim() Claim { return Claim{Table: h.table, pin: &h.counter, hold: h} }

// Hold sets the amount aside, whether or not it fits. The caller must settle the
// hold by the time it expires.
func (c *Claim) Hold(expires int64) *Hold {
	h := &Hold{table: c.Table, counter: c.counter.pinWithExtra(), at: c.now, amount: c.Amount, expires: expires}
	c.counter.meter.add(&c.Table.window, c.now, c.now, 0)
	h.place()
	c.counter.changed()
	return h
}

func (h *Hold) place() {
	x := h.counter.extra
	// Only a limit that refuses nothing can be asked to hold past the ceiling.
	h.amount = min(h.amount, ceiling-x.held)
	x.held += h.amount
	h.entry = x.holds.PushBack(h)
}

// Renew puts off the expiry of the claim's hold.
func (c *Claim) Renew(expires int64) {
	if h := c.hold; h.entry != nil {
		h.expires = expires
		h.counter.extra.holds.MoveToBack(h.entry)
	}
}

// Settle replaces the claim's hold with the amount, as of the time the hold was
// placed. Settling it again corrects the figure.
func (c *Claim) Settle(amount int64) {
	h, k := c.hold, &c.counter
	if c.Table.measure == Concurrent {
		amount = 0
	}
	change := amount
	switch {
	case h.entry != nil:
		k.extra.held -= h.amount
		k.extra.holds.Remove(h.entry)
		h.entry = nil
	case c.Forgotten():
		return
	default:
		change -= h.amount
	}
	h.amount, h.since = amount, k.read().since
	k.meter.add(&c.Table.window, h.at, c.now, change)
	k.changed()
}

// Forgotten reports whether the claim's hold is settled, and its counter has been
// reset, dropped, or carried into another window without it since.
func (c *Claim) Forgotten() bool {
	h, since := c.hold, c.counter.read().since
	return h.entry == nil && (c.counter.state&dropped != 0 || h.since != since && h.at < since)
}

// Estimate is [Claim.ChargeAsOf] for a figure that may be corrected, by settling
// the hold that it returns.
func (c *Claim) Estimate(at int64) *Hold {
	c.ChargeAsOf(at)
	return &Hold{table: c.Table, counter: c.counter.pinWithExtra(), at: min(at, c.now), amount: c.Amount, since: c.counter.read().since}
}

// holdsFollowed bounds the work of one refusal. Holds past it are taken to
// expire with the last, which can only lengthen the wait.
const holdsFollowed = 32

// fallsToWithHolds plays the holds' expiries forward on a copy of the meter.
func (c *Claim) fallsToWithHolds(target int64) int64 {
	k, w := &c.counter, &c.Table.window
	m := newMeter(c.Table.measure, w, rateOf(k.meter, 0), k.meter.marks(w))
	now, held := c.now, k.extra.held
	for i, entry := 0, k.extra.holds.Front(); entry != nil; i, entry = i+1, entry.Next() {
		h := *entry.Value.(*Hold)
		if i == holdsFollowed {
			h, entry = Hold{at: c.now, amount: held, expires: k.extra.holds.Back().Value.(*Hold).expires}, k.extra.holds.Back()
		}
		if held <= target {
			if at := m.fallsTo(w, now, target-held); at < h.expires {
				return at
			}
		}
		now, held = max(now, h.expires), held-h.amount
		if c.Table.measure != Concurrent {
			m.add(w, h.at, now, h.amount)
		}
	}
	return m.fallsTo(w, now, target)
}
