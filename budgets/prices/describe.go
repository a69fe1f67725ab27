package prices

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/events"
)

// Description is everything that decides one model's cost.
type Description struct {
	// Provider is the provider as the tables call it, or else as it was given.
	Provider string `json:"provider,omitempty"`
	Name     string `json:"name"`
	// Known is false when what follows is the fallback.
	Known bool `json:"known"`
	// Entry is the id of the entry that the name matched.
	Entry string `json:"entry"`
	// Source is "built-in", the imported table's file, or an override's file and line.
	Source string  `json:"source"`
	Prices []Price `json:"prices"`
	// Notes are sentences for people.
	Notes []string `json:"notes,omitempty"`
}

// Price is one rate, with the conditions under which it applies.
type Price struct {
	// Item is input, output, cache_read and so on, as in an overrides file.
	Item string `json:"item"`
	// USD is for Per tokens or uses.
	USD events.USD `json:"usd"`
	Per int64      `json:"per"`
	// Above is the number of input tokens beyond which a call pays this rate.
	Above       int64  `json:"above,omitzero"`
	ServiceTier string `json:"service_tier,omitempty"`
	// From is a date and Daily is a span of the day, both in UTC.
	From  string `json:"from,omitempty"`
	Daily string `json:"daily,omitempty"`
	// InForce says that the rate applies at the time that was asked about.
	InForce bool `json:"in_force"`
}

// Describe says how a model is priced at a given time. The provider may be empty.
func (t *Table) Describe(provider, name string, at time.Time) Description {
	f := t.find(provider, name)
	e, known := t.priced(&f, at)
	d := Description{Provider: f.provider, Name: name, Known: known, Entry: e.id, Source: e.source, Prices: e.describe(at)}
	if d.Provider == "" {
		d.Provider = provider
	}
	note := func(format string, args ...any) { d.Notes = append(d.Notes, fmt.Sprintf(format, args...)) }
	if f.pricedAs != "" {
		note("Your prices map it to %s.", f.pricedAs)
	}
	switch {
	case f.entry == nil:
		if others := t.sellers(name); len(others) > 0 {
			note("These providers list it: %s.", strings.Join(others, ", "))
		}
	case !known:
		note("It is listed as %s (%s), but not with a price for tokens.", f.entry.id, f.entry.source)
	case e.source == t.imported.source:
		if ours := Default().Describe(f.provider, name, at); ours.Known && !slices.Equal(ours.Prices, d.Prices) {
			note("The built-in table has other prices for it. If the imported feed is older than this program, import a newer one or remove %s.", e.source)
		}
	}
	if percent := f.surcharge(e, at, "fast", ""); percent != 100 {
		note("Tokens cost %d%% of these prices in the service tier fast.", percent)
	}
	if percent := f.surcharge(e, at, "", "us"); percent != 100 {
		note("Tokens cost %d%% of these prices in the region us.", percent)
	}
	return d
}

// DescribeQualified is [Table.Describe] for MODEL or PROVIDER/MODEL. Models have
// slashes in their names too, so either reading may be meant.
func (t *Table) DescribeQualified(text string, at time.Time) Description {
	whole := t.Describe("", text, at)
	provider, name, cut := strings.Cut(text, "/")
	if !cut {
		return whole
	}
	split := t.Describe(provider, name, at)
	// A loose pattern may catch the whole text, which does not make it a name.
	named := t.findProvider(plainProvider(provider)) != nil && !t.hasName(plainName(text))
	if split.Known || named || !whole.Known && len(whole.Notes) == 0 {
		return split
	}
	return whole
}

// hasName reports whether a name is an entry's id, or has an override.
func (t *Table) hasName(name string) bool {
	return t.findOverride("", name, t.findListed("", name)) != nil ||
		slices.ContainsFunc(slices.Concat(t.imported.providers, t.builtin.providers), func(p *provider) bool {
			return slices.ContainsFunc(p.entries, func(e *entry) bool { return plainName(e.id) == name })
		})
}

func (t *Table) sellers(name string) (ids []string) {
	for _, p := range slices.Concat(t.imported.providers, t.builtin.providers) {
		if p.find(plainName(name)) != nil && !slices.Contains(ids, p.id) {
			ids = append(ids, p.id)
		}
	}
	return ids
}

func (e *entry) describe(at time.Time) (all []Price) {
	for i := range e.standard {
		c := &e.standard[i]
		prices := c.prices
		if len(prices) == 0 && !c.unpriced {
			prices = []price{{item: input}, {item: output}}
		}
		for _, p := range prices {
			all = append(all, c.describe(p, c == e.inForce(at))...)
		}
	}
	for i, c := range e.variants {
		for _, p := range c.prices {
			hidden := slices.ContainsFunc(e.variants[:i], func(earlier card) bool {
				return earlier.serviceTier == c.serviceTier && earlier.holds(at) && earlier.price(p.item) != nil
			})
			all = append(all, c.describe(p, c.holds(at) && !hidden)...)
		}
	}
	return all
}

func (c *card) describe(p price, inForce bool) []Price {
	row := Price{Item: items[p.item].name, USD: p.base.usd(), Per: 1e6, ServiceTier: c.serviceTier, InForce: inForce}
	if p.item.isFee() {
		row.Per = 1e3
	}
	if !c.from.IsZero() {
		row.From = c.from.Format(time.DateOnly)
	}
	if c.daily != nil {
		row.Daily = c.daily.String()
	}
	rows := []Price{row}
	for _, s := range p.steps {
		row.Above, row.USD = s.above, s.rate.usd()
		rows = append(rows, row)
	}
	return rows
}
