package prices

import (
	"slices"
	"time"
)

// An entry is the prices of one model.
type entry struct {
	id     string
	source string // the table that it is in, or an override's file and line
	match  match
	// own marks an operator's entry. One with pricedAs has no prices, and stands for
	// the model of that name.
	own      bool
	pricedAs string
	// standard is never empty. The last card that holds is in force, whole, and
	// the first if none does.
	standard []card
	// variants are for service tiers. For each item, the first that holds and
	// prices it replaces the standard price.
	variants []card
}

// A card is a list of prices and when it holds. One without prices is free.
type card struct {
	from        time.Time // zero for always
	daily       *hours
	serviceTier string
	prices      []price
	// unpriced marks a model that is sold by something other than tokens, such as
	// pages or hours. It is not free, but its cost cannot be told from an event.
	unpriced bool
}

// hours is [start, end) in seconds after midnight UTC. It may span midnight.
type hours struct{ start, end int64 }

type price struct {
	item  item
	base  rate
	steps []step // in rising order
}

// A step is a cliff: once a call's input is above it, all of an item is at its rate.
type step struct {
	above int64
	rate  rate
}

var serviceTiers = []string{"flex", "priority", "fast", "batch"}

func (c *card) holds(at time.Time) bool {
	if !c.from.IsZero() && at.Before(c.from) {
		return false
	}
	if c.daily == nil {
		return true
	}
	const day = 24 * 60 * 60
	now := (at.Unix()%day + day) % day
	if c.daily.end < c.daily.start {
		return now >= c.daily.start || now < c.daily.end
	}
	return now >= c.daily.start && now < c.daily.end
}

func (c *card) price(i item) *price {
	if at := slices.IndexFunc(c.prices, func(p price) bool { return p.item == i }); at >= 0 {
		return &c.prices[at]
	}
	return nil
}

func (p *price) rate(inputTokens int64) rate {
	r := p.base
	for _, s := range p.steps {
		if inputTokens > s.above {
			r = s.rate
		}
	}
	return r
}

func (e *entry) inForce(at time.Time) *card {
	for i := len(e.standard) - 1; i > 0; i-- {
		if e.standard[i].holds(at) {
			return &e.standard[i]
		}
	}
	return &e.standard[0]
}

func (e *entry) isFree(at time.Time) bool {
	return !slices.ContainsFunc(e.inForce(at).prices, func(p price) bool { return p.base > 0 })
}

func (e *entry) hasVariant(serviceTier string, at time.Time) bool {
	return slices.ContainsFunc(e.variants, func(c card) bool { return c.serviceTier == serviceTier && c.holds(at) })
}

// rates is what each item costs in one call.
type rates struct {
	of     [itemCount]rate
	priced [itemCount]bool
}

func (r *rates) overlay(c *card, inputTokens int64) {
	for i := range c.prices {
		p := &c.prices[i]
		r.of[p.item], r.priced[p.item] = p.rate(inputTokens), true
	}
}

func (e *entry) rates(at time.Time, serviceTier string, inputTokens int64) (r rates) {
	r.overlay(e.inForce(at), inputTokens)
	for i := len(e.variants) - 1; i >= 0; i-- {
		if c := &e.variants[i]; c.serviceTier == serviceTier && c.holds(at) {
			r.overlay(c, inputTokens)
		}
	}
	// Cached audio and images have two parents. With no price of their own and
	// one for each parent, they pay the dearer, once.
	for _, i := range [...]item{cacheAudio, cacheImage} {
		if medium := items[i].within[0]; !r.priced[i] && r.priced[medium] && r.priced[cacheRead] {
			r.of[i], r.priced[i] = max(r.of[medium], r.of[cacheRead]), true
		}
	}
	return r
}
