package prices

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// findMapped looks up the model that an operator's priced_as names: at the call's
// provider, then as PROVIDER/MODEL, then at its maker. Mappings do not chain.
func (t *Table) findMapped(provider, target string) found {
	tries := []overrideKey{{provider, target}}
	if seller, name, cut := strings.Cut(target, "/"); cut {
		tries = append(tries, overrideKey{plainProvider(seller), name})
	}
	for _, try := range append(tries, overrideKey{"", target}) {
		f := t.findListed(try.provider, try.name)
		if e := t.findOverride(try.provider, try.name, f); e != nil && e.pricedAs == "" {
			f.entry = e
		}
		if f.entry != nil {
			f.pricedAs = try.name
			return f
		}
	}
	return found{}
}

// checkMappings reports each priced_as that leads to no model.
func (t *Table) checkMappings() error {
	var problems []error
	byName := func(a, b overrideKey) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.provider, b.provider))
	}
	for _, key := range slices.SortedFunc(maps.Keys(t.overrides.models), byName) {
		e := t.overrides.models[key]
		if e.pricedAs == "" || t.findMapped(key.provider, e.pricedAs).entry != nil {
			continue
		}
		advice := "check it with weir prices show, or give input and output prices instead"
		if sellers := t.sellers(e.pricedAs); len(sellers) > 0 {
			advice = fmt.Sprintf("say whose price is meant, as in %s/%s", sellers[0], e.pricedAs)
		}
		problems = append(problems, fmt.Errorf("%s: priced_as: %q has no price; %s", e.source, e.pricedAs, advice))
	}
	return errors.Join(problems[:min(len(problems), maxProblems)]...)
}
