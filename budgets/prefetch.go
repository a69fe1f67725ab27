package budgets

// prefetch brings the claims' counters into the processor's cache. Finding one is a chain
// of loads that each wait for memory. Taking every claim one link at a time lets those
// waits overlap. Its result means nothing: it only keeps the loads from being compiled away.
//
//go:noinline
func prefetch(claims []Claim) (sum int64) {
	var likely [8]struct {
		part   *part
		slot   uint32
		window *window
	}
	if claims = claims[:min(len(claims), len(likely))]; len(claims) < 2 {
		return 0
	}
	for i := range claims {
		if x := &claims[i].Table.parts[claims[i].tag.shard()].index; x.size > 0 {
			sum += int64(x.entries[x.first(claims[i].tag)].tag)
		}
	}
	for i := range claims {
		p := &claims[i].Table.parts[claims[i].tag.shard()]
		for slot := range p.index.slots(claims[i].tag) {
			likely[i].part, likely[i].slot, likely[i].window = p, slot, &claims[i].Table.window
			break
		}
	}
	for _, c := range likely[:len(claims)] {
		if c.part != nil {
			cell, meter := c.part.rows.at(c.slot)
			sum += int64(c.part.keys[cell.keyAt]) + meter.emptyAt(c.window)
		}
	}
	return sum
}
