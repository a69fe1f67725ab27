package prices

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

type feedModel struct {
	ID       string         `json:"id"`
	Match    feedClause     `json:"match"`
	Prices   jsontext.Value `json:"prices"` // a map of prices, or a list of cards
	Variants []feedCard     `json:"price_variants"`

	ignored map[string]bool
}

type feedCard struct {
	When       map[string]string         `json:"when"`
	Constraint map[string]string         `json:"constraint"`
	Prices     map[string]jsontext.Value `json:"prices"`
}

func (m *feedModel) read(text jsontext.Value) (e *entry, err error) {
	if err := json.Unmarshal(text, m); err != nil {
		return nil, err
	}
	e = &entry{id: strings.TrimSpace(m.ID)}
	if e.match, err = m.Match.match(); err != nil {
		return nil, err
	}
	var cards []feedCard
	switch m.Prices.Kind() {
	case '{':
		cards = make([]feedCard, 1)
		err = json.Unmarshal(m.Prices, &cards[0].Prices)
	case '[':
		err = json.Unmarshal(m.Prices, &cards)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("its prices are malformed: %w", plainJSONError(err))
	case e.id == "":
		return nil, errors.New("it has no id")
	case len(cards) == 0:
		return nil, errors.New("it has no prices")
	}
	for _, from := range cards {
		c, dropped, err := m.card(from)
		if err != nil {
			return nil, err
		}
		// Only a card with no prices at all is free. Leaving some out must not make it so.
		if len(from.Prices) > 0 && c.price(input) == nil || dropped && c.price(output) == nil {
			c.prices, c.unpriced = nil, true
		}
		e.standard = append(e.standard, c)
	}
	e.variants, err = m.variants()
	return e, err
}

func (m *feedModel) variants() (cards []card, err error) {
	for _, from := range m.Variants {
		c, _, err := m.card(from)
		if err != nil {
			return nil, err
		}
		c.serviceTier = cmp.Or(from.When["service_tier"], from.When["processing"])
		switch {
		case len(c.prices) == 0: // changes nothing
		case len(from.When) == 1 && slices.Contains(serviceTiers, c.serviceTier):
			cards = append(cards, c)
		default:
			when, err := json.Marshal(from.When, json.Deterministic(true))
			if err != nil {
				return nil, err
			}
			m.ignored[fmt.Sprintf("prices for the condition %.100s", when)] = true
		}
	}
	return cards, nil
}

// card also says whether it dropped a price of something that events do not count.
func (m *feedModel) card(from feedCard) (c card, dropped bool, err error) {
	if from.Prices == nil {
		return c, false, errors.New("an entry of its prices has no prices")
	}
	if err := c.constrain(from.Constraint); err != nil {
		return c, false, err
	}
	left := maps.Clone(from.Prices)
	maps.DeleteFunc(left, func(_ string, value jsontext.Value) bool { return value.Kind() == 'n' })
	for _, i := range readingOrder {
		key := items[i].inFeed
		if value, ok := left[key]; ok {
			p, err := feedPrice(i, value)
			if err != nil {
				return c, false, fmt.Errorf("%s: %w", key, err)
			}
			c.prices = append(c.prices, p)
			delete(left, key)
		}
	}
	for key := range left {
		m.ignored[fmt.Sprintf("prices by the unit %.60q", key)] = true
	}
	return c, len(left) > 0, nil
}

// constrain goes by the keys, because only some feeds also give a type.
func (c *card) constrain(constraint map[string]string) (err error) {
	delete(constraint, "type")
	switch keys := strings.Join(slices.Sorted(maps.Keys(constraint)), " and "); {
	case constraint == nil:
	case keys == "start_date":
		if c.from, err = time.Parse(time.DateOnly, constraint[keys]); err != nil {
			return fmt.Errorf("%.40q is not a date like 2026-01-05", constraint[keys])
		}
	case keys == "end_time and start_time":
		c.daily, err = parseHours(constraint["start_time"], constraint["end_time"])
	default:
		return fmt.Errorf("a constraint on %.100q is not understood", keys)
	}
	return err
}

func feedPrice(i item, value jsontext.Value) (p price, err error) {
	p.item = i
	if value.Kind() != '{' {
		p.base, err = parseRate(string(value))
		return p, err
	}
	var tiered struct {
		Base  jsontext.Value `json:"base"`
		Tiers []struct {
			Start *float64       `json:"start"`
			Price jsontext.Value `json:"price"`
		} `json:"tiers"`
	}
	malformed := errors.New("a tiered price needs a base, and tiers that each have a start and a price")
	if json.Unmarshal(value, &tiered) != nil || tiered.Base == nil || tiered.Tiers == nil {
		return p, malformed
	}
	for _, tier := range tiered.Tiers {
		if tier.Start == nil || *tier.Start < 0 || *tier.Start > 1<<53 || tier.Price == nil {
			return p, malformed
		}
		r, err := parseRate(string(tier.Price))
		if err != nil {
			return p, err
		}
		p.steps = append(p.steps, step{int64(*tier.Start), r})
	}
	slices.SortStableFunc(p.steps, func(a, b step) int { return cmp.Compare(a.above, b.above) })
	p.base, err = parseRate(string(tiered.Base))
	return p, err
}
