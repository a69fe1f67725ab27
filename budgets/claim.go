package budgets

// Claim is what one event asks of one limit. The caller fills in the first
// fields, in the units of [Measure.Scale]; [Store.Begin] fills in the rest. Its
// methods are for use inside the transaction, and only when Err is nil.
type Claim struct {
	Table *Table
	Key   Key
	// Max is the most that is admitted in a window, and Burst the size of a GCRA
	// window's bucket.
	Max, Burst int64
	// Amount is what the event adds: for a distinct value, its weight. Begin
	// sets it to zero for a value that is known. The caller may change it.
	Amount int64
	// Value is the [Seed.Hash] of a distinct value.
	Value uint64

	// Spent and Held are the use before this event. Capacity is the most that
	// they may add up to: Max or Burst, with any grant.
	Spent, Held, Capacity int64
	// Err is [ErrTableFull] when the claim has no counter.
	Err error

	now     int64
	counter counter
	pin     *pin     // set when the claim names its counter, in place of a key and figures
	hold    *Hold    // set when the claim is for settling or renewing
	before  *figures // set when the claim changed the counter's
	victim  *owner   // whose first counter is evicted if the new one is kept
	tag     tag
	made    bool
}

func (c *Claim) open(now int64) {
	if c.now = now; c.Err != nil {
		return
	}
	k, w := &c.counter, &c.Table.window
	if c.pin == nil {
		c.bringFigures()
	} else {
		// Only now has the slab stopped changing: another claim may have added a key to it.
		*k = c.Table.pinned(c.pin)
	}
	c.Spent, c.Held, c.Capacity = k.meter.level(w, now), k.read().held, k.capacity(now)
	if d, ok := k.meter.(*distinct); ok && d.find(c.Value) >= 0 {
		c.Amount = 0
	}
}

// figures is what a claim can change in a counter merely by opening it.
type figures struct {
	max    int64
	bucket gcra
}

// bringFigures gives the counter the claim's capacity and rate, and keeps the old
// ones for [Txn.Abandon] to put back.
func (c *Claim) bringFigures() {
	k, capacity := &c.counter, c.Max
	g, drains := k.meter.(*gcra)
	if drains {
		capacity = c.Burst
	}
	if !c.made && (k.max != capacity || drains && g.rate != c.Max) {
		if c.before = (&figures{max: k.max}); drains {
			c.before.bucket = *g
		}
	}
	if k.max = capacity; drains {
		g.setRate(&c.Table.window, c.now, c.Max)
	}
}

func (c *Claim) takeFiguresBack() {
	c.counter.max = c.before.max
	if g, drains := c.counter.meter.(*gcra); drains {
		*g = c.before.bucket
	}
}

// Room is how much more would have fitted before this event. It is negative
// when the counter is over its capacity.
func (c *Claim) Room() int64 { return c.Capacity - plus(c.Spent, c.Held) }

// Fits reports whether the limit has room for the amount. One too large to count
// never fits.
func (c *Claim) Fits() bool { return c.Amount <= c.Room() && c.Amount < ceiling }

// Overflowed reports whether the key is counted in its VM's overflow counter.
func (c *Claim) Overflowed() bool { return c.counter.isOverflow() }

// Values are those of the claim's key. They are nil when the claim came with an
// overflow counter and no key.
func (c *Claim) Values() []string {
	if c.pin != nil {
		return c.pin.values()
	}
	return c.Key.Values()
}

// Locked reports whether the key is locked.
func (c *Claim) Locked() bool { return c.now < c.counter.read().lockedUntil }

// Lock refuses the key for a span of nanoseconds.
func (c *Claim) Lock(span int64) {
	c.counter.write().lockedUntil = c.now + span
	c.counter.changed()
}

// Trip notes that the limit matched, and reports whether that is a crossing:
// the first match since an event last fitted.
func (c *Claim) Trip() (first bool) {
	first = c.counter.state&tripped == 0
	if first {
		c.counter.state |= tripped
		c.counter.changed()
	}
	return first
}

// Pass notes that the event fitted and was admitted, so the next match is a
// crossing again.
func (c *Claim) Pass() {
	if c.Amount > 0 || c.Spent == 0 {
		c.counter.state &^= tripped
	}
}

// maxValues bounds the hashes that one distinct counter keeps.
const maxValues = 1 << 20

// Charge adds the amount to the settled use, whether or not it fits.
func (c *Claim) Charge() {
	k, w := &c.counter, &c.Table.window
	k.changed()
	d, ok := k.meter.(*distinct)
	if !ok {
		k.meter.add(w, c.now, c.now, c.Amount)
		return
	}
	// A rule that only detects is charged without end, so values are remembered
	// up to twice the limit. Light values are bounded by their number.
	value := c.Value
	full := d.live >= maxValues || d.live >= 1024 && c.Spent/2 >= c.Capacity
	if full && d.find(value) < 0 {
		value = 0
	}
	d.admit(w, c.now, value, c.Amount)
}

// RestartRefill has a GCRA bucket start afresh on the unit that it is refilling.
func (c *Claim) RestartRefill() {
	if g, drains := c.counter.meter.(*gcra); drains {
		*g = g.drained(&c.Table.window, c.now)
		g.rem = 0
		c.counter.changed()
	}
}

// ChargeAsOf is Charge for tokens or money that were spent at an earlier time.
func (c *Claim) ChargeAsOf(at int64) {
	c.counter.meter.add(&c.Table.window, min(at, c.now), c.now, c.Amount)
	c.counter.changed()
}

// Level is the settled use now, with whatever this transaction has charged.
func (c *Claim) Level() int64 { return c.counter.meter.level(&c.Table.window, c.now) }

// Use is what is spent and held now, with whatever this transaction has added.
func (c *Claim) Use() int64 { return plus(c.Level(), c.counter.read().held) }

// Remaining is how much more fits now.
func (c *Claim) Remaining() int64 { return max(c.Capacity-c.Use(), 0) }

// ResetAt is when all the use will have left the window and any lock will
// have ended, or [Never].
func (c *Claim) ResetAt() int64 { return c.Table.resetAt(&c.counter, c.now) }

func (t *Table) resetAt(c *counter, now int64) int64 {
	at := c.meter.emptyAt(&t.window)
	switch {
	case t.window.Kind == Lifetime:
		return Never
	case t.window.Kind == Calendar && at <= now:
		at = t.window.endOfPeriod(now)
	case t.window.Kind == Sliding && c.hasHolds():
		at = max(at, c.extra.holds.Back().Value.(*Hold).at+t.window.Nanos)
	}
	return max(at, c.read().lockedUntil, now)
}

// FitsAt is the first time that the amount will fit if nothing else happens, or
// [Never]. It counts what this transaction has charged, and it takes no lock
// into account. The holds in flight are taken to run until they expire.
func (c *Claim) FitsAt() int64 {
	k, amount := &c.counter, c.Amount
	if d, ok := k.meter.(*distinct); ok && d.find(c.Value) >= 0 {
		amount = 0
	}
	if amount >= ceiling {
		return Never
	}
	at := c.fallsTo(c.Capacity - amount)
	if c.Capacity > k.max && at >= k.read().grantedUntil {
		at = c.fallsTo(k.max - amount)
	}
	return at
}

// LockedUntil is when the key's lock ends, or ended.
func (c *Claim) LockedUntil() int64 { return c.counter.read().lockedUntil }

func (c *Claim) fallsTo(target int64) int64 {
	switch {
	case target < 0:
		return Never
	case c.counter.hasHolds():
		return c.fallsToWithHolds(target)
	default:
		return c.counter.meter.fallsTo(&c.Table.window, c.now, target)
	}
}
