package prices

import (
	"cmp"
	"time"

	"github.com/weir/weir/events"
)

// Cost is what a call that was made at a given time and used m costs. It ignores
// m.Cost. Each of m.Parts is priced by itself, and whatever m counts beyond its
// parts is priced as m. A model without a price takes the fallback price, and
// known is then false.
func (t *Table) Cost(m *events.Model, at time.Time) (cost events.USD, known bool) {
	return t.total(m, at, false)
}

// Worst is the most that a call can cost, for a hold. m.OutputTokens is the
// output cap, and the detail counts and the service tier are only what may
// happen: no part is cheaper than its parent, no service tier is cheaper than the
// standard one, and details that together exceed a total fill it dearest first.
// It never falls as m.OutputTokens rises. With no detail counts and the standard
// service tier and no fallbacks it equals [Table.Cost].
func (t *Table) Worst(m *events.Model, at time.Time) (cost events.USD, known bool) {
	cost, known = t.total(m, at, true)
	for _, name := range m.Fallbacks {
		other := *m
		other.Name = name
		dearer, priced := t.total(&other, at, true)
		cost, known = max(cost, dearer), known && priced
	}
	return cost, known
}

// A charge is one step of a call.
type charge struct {
	provider, name, serviceTier, region string
	counts                              counts
}

func (t *Table) total(m *events.Model, at time.Time, worst bool) (events.USD, bool) {
	var b bill
	known := true
	rest := charge{m.Provider, m.Name, m.ServiceTier, m.Region, tokensOf(m)}
	rest.counts[webSearch], rest.counts[fileSearch], rest.counts[request] = max(m.WebSearches, 0), max(m.FileSearches, 0), 1
	for i := range m.Parts {
		p := &m.Parts[i]
		part := charge{cmp.Or(p.Provider, m.Provider), cmp.Or(p.Name, m.Name),
			cmp.Or(p.ServiceTier, m.ServiceTier), cmp.Or(p.Region, m.Region), tokensOf(p)}
		for j, n := range part.counts {
			rest.counts[j] = max(rest.counts[j]-n, 0)
		}
		known = t.add(&b, &part, at, worst) && known
	}
	known = t.add(&b, &rest, at, worst) && known
	return b.usd(), known
}

func (t *Table) add(b *bill, c *charge, at time.Time, worst bool) (known bool) {
	f := t.lookUp(c.provider, c.name)
	e, known := t.priced(f, at)
	r := e.rates(at, c.serviceTier, c.counts[input])
	percent := f.surcharge(e, at, c.serviceTier, c.region)
	if !worst {
		b.addUsed(c.counts, &r, percent)
		return known
	}
	standard := e.rates(at, "", c.counts[input])
	for i := range itemCount {
		r.of[i] = max(r.of[i], standard.of[i])
	}
	b.addDearest(c.counts, &r, percent)
	return known
}

// addUsed charges each token once, as the most specific item that has a price.
func (b *bill) addUsed(left counts, r *rates, percent uint64) {
	for i := range itemCount {
		n := left[i]
		if n == 0 || !r.priced[i] {
			continue
		}
		for _, whole := range items[i].within {
			n = min(n, left[whole])
		}
		for _, whole := range items[i].within {
			left[whole] -= n
		}
		b.add(i, n, r.of[i], percent)
	}
}

// addDearest charges the dearest call that the counts allow. Following only each
// item's nearest whole makes the counts a tree, in which it is enough to take the
// dearest item first; the limits that this drops can only lower a real call's cost.
func (b *bill) addDearest(left counts, r *rates, percent uint64) {
	for i := range itemCount {
		for _, whole := range items[i].within {
			r.of[i] = max(r.of[i], r.of[whole])
		}
		if within := items[i].within; len(within) > 1 { // a part that may happen implies its parent
			left[within[0]] = max(left[within[0]], left[i])
		}
	}
	for {
		dearest := itemCount
		for i := range itemCount {
			if left[i] > 0 && (dearest == itemCount || r.of[i] > r.of[dearest]) {
				dearest = i
			}
		}
		if dearest == itemCount {
			return
		}
		n := left[dearest]
		for i := dearest; items[i].within != nil; i = items[i].within[0] {
			n = min(n, left[items[i].within[0]])
		}
		for i := dearest; items[i].within != nil; i = items[i].within[0] {
			left[items[i].within[0]] -= n
		}
		left[dearest] = 0
		b.add(dearest, n, r.of[dearest], percent)
	}
}
