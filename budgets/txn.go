package budgets

import "errors"

// ErrTableFull is a claim's error when its table has no room even for an
// overflow counter.
var ErrTableFull = errors.New("the limit's key table is full (raise max_total_keys)")

// Txn holds the counters of one event still. Between [Store.Begin] and
// [Txn.End] the caller reads and charges its claims, and nobody else can.
type Txn struct {
	locks
	guest  Guest
	home   uint8
	wanted uint64 // the shards to start with, which grows with each retry
	claims []Claim
}

// Begin locks the counters of the claims, making those that do not exist. No
// two claims may name the same table.
func (s *Store) Begin(guest Guest, claims []Claim, now int64) Txn {
	t := Txn{guest: guest, home: s.homeOf(guest.id())}
	for i := range claims {
		c := &claims[i]
		if c.pinned {
			c.shard = c.counter.shard
		} else {
			c.shard, c.hash = c.Table.locate(c.Key, t.home)
		}
		t.wanted |= 1 << c.shard
	}
	for {
		t.locks = s.lock(t.wanted, now)
		found := 0
		for found < len(claims) && t.find(&claims[found]) {
			found++
		}
		if found == len(claims) {
			t.claims = claims
			for i := range claims {
				claims[i].open(t.now)
			}
			return t
		}
		t.claims = claims[:found]
		t.Abandon()
	}
}

// Abandon is [Txn.End] for a transaction that has only read. It keeps no new
// counter, and leaves the others with the capacity and rate that they had.
func (t *Txn) Abandon() {
	for i := range t.claims {
		if c := &t.claims[i]; c.made {
			c.Table.size.Add(-1)
		} else if c.before != nil {
			c.takeFiguresBack()
		}
	}
	t.unlock()
}

// Now is the transaction's time: the time it was given, or a later one that its
// counters have already seen.
func (t *Txn) Now() int64 { return t.now }

// End releases the counters. A new one that was left empty is not kept.
func (t *Txn) End() {
	for i := range t.claims {
		c := &t.claims[i]
		if c.Err == nil && c.counter.isOverflow() && !c.pinned {
			c.Table.overflowed.Add(1)
		}
		if c.Err != nil {
			c.Table.refused.Add(1)
		}
		if c.before != nil {
			c.Table.changed(c.counter)
		}
		if !c.made {
			continue
		}
		expiry := c.counter.expiry(&c.Table.window, t.now)
		if expiry <= t.now && c.counter.state&saved == 0 && (c.counter.state&tripped == 0 || c.victim != nil) {
			c.counter.state |= dropped
			c.Table.size.Add(-1)
			continue
		}
		if c.victim != nil {
			c.Table.drop(c.victim)
			c.Table.evicted.Add(1)
		}
		c.Table.keep(c.counter, t.guest, t.home, max(expiry, t.now))
	}
	t.unlock()
}

// need takes one more shard, or notes it for the retry and returns false.
func (t *Txn) need(shard uint8) bool {
	t.wanted |= 1 << shard
	if !t.also(shard) {
		return false
	}
	t.now = max(t.now, t.store.shards[shard].now)
	return true
}

// find gives a claim its counter. It returns false when Begin must retry.
func (t *Txn) find(c *Claim) bool {
	c.made, c.victim, c.before, c.Err = false, nil, nil, nil
	if c.pinned {
		return true
	}
	table := c.Table
	if c.counter = table.parts[c.shard].counters.find(c.Key, c.hash); c.counter != nil {
		return true
	}
	if !t.need(t.home) {
		return false
	}
	room, ok := t.makeRoom(c)
	if !ok {
		return false
	}
	var overflow *counter
	var buf [64]byte
	if o := table.parts[t.home].owners[t.guest.id()]; o != nil && o.hasOverflow {
		key := t.guest.id().overflowKey(buf[:])
		overflow = table.parts[t.home].counters.find(key, hashOf(key))
	}
	switch {
	// A new counter starts with a live overflow's use. That cannot be done with
	// holds, nor to a key that other VMs share, so those stay in the overflow.
	case room && (overflow == nil || overflow.expiry(&table.window, t.now) <= t.now):
		t.make(c, string(c.Key), c.shard, nil)
	case room && table.perVM && !overflow.hasHolds():
		t.make(c, string(c.Key), c.shard, overflow)
	case overflow != nil:
		if room {
			table.size.Add(-1)
		}
		c.counter, c.victim = overflow, nil
	case table.reserve(table.total.Load()*5/4 + 1):
		t.make(c, string(t.guest.id().overflowKey(buf[:])), t.home, nil)
	default:
		c.Err = ErrTableFull
	}
	return true
}

// make gives a claim a new counter. While the VM's overflow counter is live, the
// key may be one that was counted there, so it starts with all of that use.
func (t *Txn) make(c *Claim, key string, shard uint8, overflow *counter) {
	table := c.Table
	made := table.newCounter(key, c.Max)
	made.shard = shard
	if overflow != nil {
		replay(made.meter, &table.window, table.anonymous(overflow))
		if until := overflow.read().lockedUntil; until > t.now {
			made.write().lockedUntil = until
		}
		table.changed(made)
	}
	if table.measure.Held() {
		made.write().since = t.now
	}
	c.counter, c.made = made, true
}

// anonymous is a counter's history without its distinct values, which keeps a
// copy of it small.
func (t *Table) anonymous(c *counter) []mark {
	history := c.meter.marks(&t.window)
	for i := range history {
		history[i].value = 0
	}
	return history
}

// reserve counts one more key, unless that would pass the bound.
func (t *Table) reserve(bound int64) bool {
	for {
		size := t.size.Load()
		if size >= bound {
			return false
		}
		if t.size.CompareAndSwap(size, size+1) {
			return true
		}
	}
}

// makeRoom reserves a place for a new key: a free one, an expired key's, or with
// EvictOldest that of a victim, which End drops if the new key is kept.
func (t *Txn) makeRoom(c *Claim) (room, ok bool) {
	table := c.Table
	for {
		o := table.parts[t.home].owners[t.guest.id()]
		if o == nil || o.keys() < table.share {
			if table.reserve(table.total.Load()) {
				return true, true
			}
			// The whole table is full. An expired key may be anyone's, but a
			// victim is the VM's own if it has one.
			if shard, due := table.soonest(); due <= t.now || o == nil && table.spec.EvictOldest {
				if !t.need(shard) {
					return false, false
				}
				if owners := table.parts[shard].byDue; len(owners) > 0 {
					o = owners[0]
				}
			}
		}
		if o == nil || o.due > t.now && !table.spec.EvictOldest {
			return false, true
		}
		oldest := o.byDue[0]
		if !t.need(oldest.shard) {
			return false, false
		}
		if table.tidy(o, t.now, t.now) {
			continue
		}
		if !table.spec.EvictOldest || oldest.hasHolds() {
			return false, true
		}
		c.victim = oldest
		table.size.Add(1)
		return true, true
	}
}
