package budgets

// guess gives each claim the first counter that has its tag, which is nearly always its own,
// and brings that into the processor's cache. Reaching a counter is a chain of loads that
// each wait for memory, and taking all the claims one link at a time lets those waits overlap.
// The result only keeps the loads from being compiled away.
//
//go:noinline
func guess(claims []Claim) (sum int64) {
	for i := range claims {
		if x := &claims[i].part().index; x.size > 0 {
			sum += int64(x.entries[x.first(claims[i].tag)].tag)
		}
	}
	for i := range claims {
		c := &claims[i]
		c.counter.cell = nil
		for slot := range c.part().index.slots(c.tag) {
			c.counter = c.part().counter(slot)
			break
		}
	}
	for i := range claims {
		if c := &claims[i]; c.counter.cell != nil {
			sum += int64(c.counter.part.keys[c.counter.keyAt]) + c.counter.meter.emptyAt(&c.Table.window)
		}
	}
	return sum
}

func (c *Claim) part() *part { return &c.Table.parts[c.tag.shard()] }
