package budgets

// Claim returns the claim with which a transaction resets or tops up the counter.
func (s *Status) Claim() Claim { return Claim{Table: s.Table, pin: new(s.pin)} }

// Reset forgets the counter's settled use, its lock and its grant. Holds stay,
// and are charged when they settle.
func (c *Claim) Reset() {
	k := &c.counter
	rate := rateOf(k.meter, 0)
	k.part.rows.emptyMeter(k.slot)
	replay(k.meter, &c.Table.window, rate, nil)
	k.state &^= tripped
	if x := k.extra; x != nil {
		x.lockedUntil, x.granted, x.grantedUntil, x.since = 0, 0, 0, max(c.now, x.since)+1
	}
	k.changed()
}

// Grant raises the counter's capacity to the end of its period, or for one window
// when that slides. It ends a lock, and returns when it lapses, or [Never].
func (c *Claim) Grant(amount int64) (until int64) {
	k, w := &c.counter, &c.Table.window
	switch p, isPeriod := k.meter.(*period); {
	case isPeriod && c.now < p.end:
		until = p.end
	case w.Kind == Sliding || w.Kind == GCRA:
		until = c.now + w.Nanos
	default:
		until = w.endOfPeriod(c.now)
	}
	x := k.write()
	x.granted, x.grantedUntil, x.lockedUntil = plus(c.Capacity-k.max, amount), until, 0
	k.changed()
	return until
}
