package budgets

import (
	"bytes"
	"errors"
)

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
// two claims with keys may name the same table.
func (s *Store) Begin(guest Guest, claims []Claim, now int64) Txn {
	t := Txn{guest: guest, home: s.homeOf(guest.id())}
	var key Key
	var hash tag
	for i := range claims {
		c := &claims[i]
		if c.pin != nil {
			c.tag = c.pin.tag
		} else {
			// Neighbouring limits often have the same key.
			if !bytes.Equal(c.Key, key) {
				key, hash = c.Key, tagOf(c.Key)
			}
			c.tag = c.Table.locate(key, hash, t.home)
		}
		t.wanted |= 1 << c.tag.shard()
	}
	for {
		t.locks = s.lock(t.wanted, now)
		guess(claims)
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
			c.Table.discard(c.counter)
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
		if c.Err == nil && c.pin == nil && c.counter.isOverflow() {
			c.Table.overflowed.Add(1)
		}
		if c.Err != nil {
			c.Table.refused.Add(1)
		}
		if c.before != nil {
			c.counter.changed()
		}
		if !c.made {
			continue
		}
		expiry := c.counter.expiry(&c.Table.window, t.now)
		if expiry <= t.now && c.counter.state&saved == 0 && (c.counter.state&tripped == 0 || c.victim != nil) {
			c.Table.discard(c.counter)
			continue
		}
		if c.victim != nil {
			t.evict(c)
		}
		c.Table.keep(c.counter, t.guest, t.home, max(expiry, t.now))
	}
	t.unlock()
}

// evict drops the claim's victim, whose slot the new counter may then take.
func (t *Txn) evict(c *Claim) {
	victim, _ := c.Table.first(c.victim, t.now)
	c.Table.drop(c.victim, victim)
	c.Table.evicted.Add(1)
	c.counter, _ = c.counter.part.find(c.Key, c.tag)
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

// find gives a claim with a key its counter, where [guess] has not. It returns false when Begin must retry.
func (t *Txn) find(c *Claim) bool {
	c.made, c.victim, c.before, c.Err = false, nil, nil, nil
	if c.pin != nil || c.counter.cell != nil && bytes.Equal(c.counter.key(), c.Key) {
		return true
	}
	var found bool
	c.counter, found = c.part().find(c.Key, c.tag)
	return found || t.findNew(c)
}

// findNew is find for a key that has no counter.
func (t *Txn) findNew(c *Claim) bool {
	table, home := c.Table, &c.Table.parts[t.home]
	if !t.need(t.home) {
		return false
	}
	var buf [64]byte
	keyOfOverflow := t.guest.id().overflowKey(buf[:])
	if !c.part().hasRoom(c.Key) || !home.hasRoom(keyOfOverflow) {
		c.Err = ErrTableFull
		return true
	}
	room, ok := t.makeRoom(c)
	if !ok {
		return false
	}
	var overflow *counter
	if o := home.owners[t.guest.id()]; o != nil && o.hasOverflow {
		found, _ := home.find(keyOfOverflow, home.tagOf(keyOfOverflow))
		overflow = &found
	}
	switch {
	// A new counter starts with a live overflow's use. That cannot be done with
	// holds, nor to a key that other VMs share, so those stay in the overflow.
	case room && (overflow == nil || overflow.expiry(&table.window, t.now) <= t.now):
		t.make(c, c.Key, c.tag, nil)
	case room && table.perVM && !overflow.hasHolds():
		// The key may be one that was counted in the overflow.
		until := overflow.read().lockedUntil
		if t.make(c, c.Key, c.tag, table.anonymous(overflow)); until > t.now {
			c.counter.write().lockedUntil = until
		}
		c.counter.changed()
	case overflow != nil:
		if room {
			table.size.Add(-1)
		}
		c.counter, c.victim = *overflow, nil
	case table.reserve(table.total.Load()*5/4 + 1):
		t.make(c, keyOfOverflow, home.tagOf(keyOfOverflow), nil)
	default:
		c.Err = ErrTableFull
	}
	return true
}

// make gives a claim a new counter.
func (t *Txn) make(c *Claim, key Key, tag tag, history []mark) {
	c.counter, c.made = c.Table.newCounter(&c.Table.parts[tag.shard()], key, tag, c.Max, history), true
	if c.Table.measure.Held() {
		c.counter.write().since = t.now
	}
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
		if !t.need(o.firstShard()) {
			return false, false
		}
		if table.tidy(o, t.now, t.now) {
			continue
		}
		if oldest, _ := table.first(o, t.now); !table.spec.EvictOldest || oldest.hasHolds() {
			return false, true
		}
		c.victim = o
		table.size.Add(1)
		return true, true
	}
}
