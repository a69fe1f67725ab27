package prices

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/weir/weir/events"
)

// overrides are the operator's own prices.
type overrides struct {
	fallback *entry
	models   map[overrideKey]*entry
	patterns []overrideKey     // the keys with a * in their names, in file order
	free     map[string]*entry // by provider
}

// overrideKey has no provider when it is for any.
type overrideKey struct{ provider, name string }

func parseOverrides(file, text string) (overrides, error) {
	o := overrides{models: map[overrideKey]*entry{}, free: map[string]*entry{}}
	y, root := parseYAML(file, text)
	if root == nil {
		return o, y.err()
	}
	top := y.mapping(root, "the file", "version", "fallback", "free", "models")
	if n := top["version"]; n != nil && y.text(n, "version") != "1" {
		y.fail(n, "the only version is 1")
	}
	if n := top["fallback"]; n != nil {
		before := len(y.problems)
		o.fallback = y.entry(n, y.mapping(n, "fallback", entryKeys()...), "fallback")
		if c := o.fallback.standard[0]; len(y.problems) == before && (c.price(input).base == 0 || c.price(output).base == 0) {
			y.fail(n, "an unknown model is never free; to make a provider's models free, list it under free")
		}
	}
	if n := top["free"]; n != nil {
		for _, provider := range y.list(n, "free") {
			o.free[y.provider(provider)] = &entry{id: "free", source: y.place(provider), own: true, standard: []card{{}}}
		}
	}
	if n := top["models"]; n != nil {
		for _, model := range y.list(n, "models") {
			o.addModel(y, model)
		}
	}
	return o, y.err()
}

func itemNames() (names []string) {
	for _, i := range readingOrder {
		names = append(names, items[i].name)
	}
	return names
}

func cardKeys() []string  { return append(itemNames(), "above") }
func entryKeys() []string { return append(cardKeys(), "service_tiers") }

func (o *overrides) addModel(y *yamlFile, n ast.Node) {
	fields := y.mapping(n, "a model", append([]string{"name", "provider", "priced_as"}, entryKeys()...)...)
	if fields == nil {
		return
	}
	if fields["name"] == nil {
		y.fail(n, "a model needs a name")
		return
	}
	key := overrideKey{name: plainName(y.identifier(fields["name"], "name"))}
	if provider := fields["provider"]; provider != nil {
		key.provider = y.provider(provider)
	}
	if first := o.models[key]; first != nil {
		y.fail(n, "%q already has prices, at %s", key.name, first.source)
	}
	e := y.entry(n, fields, key.name)
	if strings.Contains(key.name, "*") {
		pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(key.name), `\*`, ".*") + "$"
		t, err := newTerm(opRegex, pattern)
		if err != nil {
			y.fail(fields["name"], "%v", err)
		}
		e.match, o.patterns = match{{t}}, append(o.patterns, key)
	}
	o.models[key] = e
}

func (y *yamlFile) provider(n ast.Node) string {
	provider := plainProvider(y.identifier(n, "provider"))
	if strings.Contains(provider, "*") {
		y.fail(n, "a provider cannot be a pattern; a model without one is for any")
	}
	return provider
}

func (y *yamlFile) entry(n ast.Node, fields map[string]ast.Node, id string) *entry {
	e := &entry{id: id, source: y.place(n), own: true, standard: []card{y.card(fields)}}
	if target := fields["priced_as"]; target != nil {
		if slices.ContainsFunc(entryKeys(), func(key string) bool { return fields[key] != nil }) {
			y.fail(n, "%q has both priced_as and prices; give one or the other", id)
		}
		e.pricedAs = plainName(y.identifier(target, "priced_as"))
		return e
	}
	for _, needed := range []string{"input", "output"} {
		if fields != nil && fields[needed] == nil {
			y.fail(n, "%q needs an %s price, in dollars per million tokens", id, needed)
		}
	}
	if n := fields["service_tiers"]; n != nil {
		tiers := y.mapping(n, "service_tiers", serviceTiers...)
		for _, name := range serviceTiers {
			if tiers[name] == nil {
				continue
			}
			if c := y.card(y.mapping(tiers[name], name, cardKeys()...)); len(c.prices) > 0 {
				c.serviceTier = name
				e.variants = append(e.variants, c)
			}
		}
	}
	return e
}

func (y *yamlFile) card(fields map[string]ast.Node) (c card) {
	for _, i := range readingOrder {
		if n := fields[items[i].name]; n != nil {
			c.prices = append(c.prices, price{item: i, base: y.rate(n, i)})
		}
	}
	if fields["above"] == nil {
		return c
	}
	var seen []int64
	for _, pair := range y.pairs(fields["above"], "above") {
		text := y.text(pair.Key, "a number of tokens")
		above, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 64)
		if err != nil || above < 0 {
			y.fail(pair.Key, "%.40q is not a number of input tokens (write it like 200000 or 200_000)", text)
		} else if slices.Contains(seen, above) {
			y.fail(pair.Key, "above has %d twice", above)
		}
		seen = append(seen, above)
		y.addSteps(&c, above, y.mapping(pair.Value, "above "+text, itemNames()...))
	}
	return c
}

func (y *yamlFile) addSteps(c *card, above int64, fields map[string]ast.Node) {
	for _, i := range readingOrder {
		n, p := fields[items[i].name], c.price(i)
		switch {
		case n == nil:
		case p == nil:
			y.fail(n, "%s has a price for long prompts but none for short ones", items[i].name)
		default:
			p.steps = append(p.steps, step{above, y.rate(n, i)})
			slices.SortFunc(p.steps, func(a, b step) int { return cmp.Compare(a.above, b.above) })
		}
	}
}

// A rate below this is a price for one token, as other tools' files have it.
const leastOverride = events.Dollar / 1000

func (y *yamlFile) rate(n ast.Node, i item) rate {
	name := items[i].name
	text := y.text(n, name)
	if text == "" {
		return 0
	}
	usd, err := events.ParseUSD(text)
	switch {
	case err != nil:
		y.fail(n, "%s: %v", name, err)
	case usd < 0 || usd > maxRate.usd():
		y.fail(n, "%s: %s is not between 0 and a million dollars", name, text)
	case usd > 0 && usd < leastOverride && (i == input || i == output):
		y.fail(n, "%s: %s looks like the price of one token; give dollars per million tokens", name, text)
	default:
		return rate(usd) * nanoDollar
	}
	return 0
}
