package budgets

import (
	"cmp"
	"iter"
)

// Status is one live counter at one moment, in the units of [Measure.Scale].
type Status struct {
	Table *Table
	// Guest is the VM that made the counter. Unless OfOneVM, others share it.
	Guest   Guest
	OfOneVM bool
	// Max is the capacity that the last event brought, and Granted is on top.
	Spent, Held, Max, Granted int64
	// LockedUntil is zero without a lock. ResetAt is as [Claim.ResetAt].
	LockedUntil, ResetAt int64

	pin pin
}

// Use is what is spent and held.
func (s *Status) Use() int64 { return plus(s.Spent, s.Held) }

// Compare orders counters by table and then by key.
func (s *Status) Compare(other *Status) int {
	return cmp.Or(cmp.Compare(s.Table.id, other.Table.id), cmp.Compare(s.pin.key, other.pin.key))
}

// Overflow reports whether this is a VM's overflow counter, which has no values.
func (s *Status) Overflow() bool { return s.pin.isOverflow() }

// Values are those of the limit's per expressions, in order.
func (s *Status) Values() []string { return s.pin.values() }

func (t *Table) status(c *counter, now int64) Status {
	s := Status{
		Table: t, Guest: c.guest(), OfOneVM: t.perVM || c.isOverflow(), pin: c.pin(),
		Spent: c.meter.level(&t.window, now), Held: c.read().held, Max: c.max, Granted: c.capacity(now) - c.max,
		ResetAt: t.resetAt(c, now),
	}
	if until := c.read().lockedUntil; until > now {
		s.LockedUntil = until
	}
	return s
}

// Counters yields a table's live counters in no order. No lock is held while
// the caller's code runs.
func (s *Store) Counters(t *Table, now int64) iter.Seq[Status] {
	return func(yield func(Status) bool) {
		var batch []Status
		for shard := range t.parts {
			l := s.lock(1<<shard, now)
			batch = batch[:0]
			for c := range t.parts[shard].all {
				if c.expiry(&t.window, l.now) > l.now {
					batch = append(batch, t.status(&c, l.now))
				}
			}
			l.unlock()
			for _, status := range batch {
				if !yield(status) {
					return
				}
			}
		}
	}
}

// TableStats says how full a table is and what it has done about that.
type TableStats struct {
	Keys    int64 `json:"keys"`
	MaxKeys int64 `json:"max_keys"`
	// Expired and Evicted count the keys dropped when spent and while live.
	Expired int64 `json:"expired"`
	Evicted int64 `json:"evicted"`
	// Overflowed counts the events counted in an overflow counter, and Refused
	// those that found no room even for that.
	Overflowed int64 `json:"overflowed"`
	Refused    int64 `json:"refused"`
}

// Stats takes no lock.
func (t *Table) Stats() TableStats {
	return TableStats{t.size.Load(), t.total.Load(), t.expired.Load(), t.evicted.Load(), t.overflowed.Load(), t.refused.Load()}
}

// Locked is the number of a table's keys that are locked.
func (s *Store) Locked(t *Table, now int64) (n int64) {
	for shard := range t.parts {
		l := s.lock(1<<shard, now)
		for _, x := range t.parts[shard].extras {
			if x.lockedUntil > l.now {
				n++
			}
		}
		l.unlock()
	}
	return n
}
