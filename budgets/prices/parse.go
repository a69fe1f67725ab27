package prices

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

type catalogParser struct {
	catalog
	started, ended bool
	provider       *provider
	entry          *entry
}

func parseCatalog(file, text string) (*catalog, error) {
	p, number := catalogParser{catalog: catalog{source: file}}, 0
	for line := range strings.Lines(text) {
		number++
		words := strings.Fields(line)
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		if err := p.line(words, line[0] == ' '); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", file, number, err)
		}
	}
	if !p.ended {
		return nil, fmt.Errorf("%s: the price table is cut short", file)
	}
	return &p.catalog, nil
}

func (p *catalogParser) line(words []string, indented bool) (err error) {
	if !p.started {
		if p.started = strings.Join(words, " ") == formatLine; !p.started {
			return fmt.Errorf("this is not a price table that starts with %q", formatLine)
		}
		return nil
	}
	if indented && p.entry != nil {
		return p.card(words)
	}
	if p.entry != nil && len(p.entry.standard) == 0 {
		return fmt.Errorf("the model %q before this line has no prices", p.entry.id)
	}
	p.entry = nil
	switch word, rest := words[0], words[1:]; {
	case p.ended:
		return errors.New("there is text after the end")
	case word == "end":
		p.ended = true
	case word == "provider" && len(rest) == 1:
		p.provider = &provider{id: rest[0]}
		p.providers = append(p.providers, p.provider)
	case p.provider == nil || len(rest) == 0:
		return fmt.Errorf("%.40q is out of place", word)
	case word == "aliases":
		p.provider.aliases, err = parseMatch(rest)
	case word == "serves":
		p.provider.serves, err = parseMatch(rest)
	case word == "resells":
		p.provider.resells = rest
	case word == "model":
		return p.model(rest[0], rest[1:])
	default:
		return fmt.Errorf("%.40q is out of place", word)
	}
	return err
}

func (p *catalogParser) model(escapedID string, words []string) error {
	if len(words) == 0 {
		words = []string{string(opEquals) + escapedID}
	}
	id, badID := url.PathUnescape(escapedID)
	m, badMatch := parseMatch(words)
	p.entry = &entry{id: id, source: p.source, match: m}
	p.provider.entries = append(p.provider.entries, p.entry)
	return cmp.Or(badID, badMatch)
}

func (p *catalogParser) card(words []string) (err error) {
	c, free := card{prices: make([]price, 0, len(words))}, false
	for _, word := range words {
		switch key, value, _ := strings.Cut(word, "="); key {
		case "service_tier":
			c.serviceTier = value
		case "from":
			c.from, err = time.Parse(time.DateOnly, value)
		case "daily":
			start, end, _ := strings.Cut(value, "-")
			c.daily, err = parseHours(start+"Z", end+"Z")
		case "free":
			free = true
		case "unpriced":
			c.unpriced = true
		default:
			var next price
			next, err = parsePrice(key, value)
			c.prices = append(c.prices, next)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case len(c.prices) == 0 && !free && !c.unpriced:
		return errors.New("the line has no prices")
	case c.serviceTier == "":
		p.entry.standard = append(p.entry.standard, c)
	default:
		p.entry.variants = append(p.entry.variants, c)
	}
	return nil
}

func parsePrice(name, text string) (p price, err error) {
	var ok bool
	if p.item, ok = itemNamed(name); !ok {
		return p, fmt.Errorf("%.40q is not a kind of price", name)
	}
	base, steps, stepped := strings.Cut(text, ",")
	if p.base, err = parseRate(base); err != nil || !stepped {
		return p, err
	}
	for word := range strings.SplitSeq(steps, ",") {
		tokens, dollars, _ := strings.Cut(word, ":")
		above, badTokens := strconv.ParseInt(tokens, 10, 64)
		r, badRate := parseRate(dollars)
		if err := cmp.Or(badTokens, badRate); err != nil {
			return p, err
		}
		p.steps = append(p.steps, step{above, r})
	}
	return p, nil
}

// parseHours reads two times of day, each with its zone.
func parseHours(start, end string) (*hours, error) {
	var seconds [2]int64
	for i, text := range []string{start, end} {
		t, err := time.Parse("15:04:05Z07:00", text)
		if err != nil {
			return nil, fmt.Errorf("%.40q is not a time of day like 16:30:00Z", text)
		}
		hour, minute, second := t.UTC().Clock()
		seconds[i] = int64(hour*3600 + minute*60 + second)
	}
	return &hours{seconds[0], seconds[1]}, nil
}
