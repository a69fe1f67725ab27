package prices

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/events/lazy"
)

// found is where a name leads. Either field may be empty.
type found struct {
	provider string // as the tables call it
	entry    *entry
	pricedAs string // the model that the operator mapped the name to
}

// priced returns the entry to charge by, which is the fallback if known is false.
func (t *Table) priced(f *found, at time.Time) (e *entry, known bool) {
	if f.entry != nil && !f.entry.inForce(at).unpriced {
		return f.entry, true
	}
	return cmp.Or(t.overrides.fallback, &defaultFallback), false
}

func plainProvider(provider string) string {
	provider = strings.ToLower(strings.TrimSpace(provider))
	if provider == "gemini" {
		return "google"
	}
	return provider
}

func plainName(name string) string {
	return strings.TrimPrefix(strings.ToLower(strings.TrimSpace(name)), "models/")
}

func (t *Table) find(provider, name string) found {
	provider, name = plainProvider(provider), plainName(name)
	f := t.findListed(provider, name)
	if e := t.findOverride(provider, name, f); e != nil && e.pricedAs != "" {
		return t.findMapped(provider, e.pricedAs)
	} else if e != nil {
		f.entry = e
	}
	return f
}

// findProvider looks for an id and then for another name. It may return nil.
func (t *Table) findProvider(name string) *provider {
	all := slices.Concat(t.imported.providers, t.builtin.providers)
	at := slices.IndexFunc(all, func(p *provider) bool { return p.id == name })
	if at < 0 && name != "" {
		at = slices.IndexFunc(all, func(p *provider) bool { return p.aliases.holds(name) })
	}
	if at < 0 {
		return nil
	}
	return all[at]
}

// findListed looks in the imported and built-in tables. A provider that they do
// not know is told from the model's name.
func (t *Table) findListed(providerName, name string) (f found) {
	if p := t.findProvider(cmp.Or(logins[providerName], providerName)); p != nil {
		return found{provider: p.id, entry: t.findUnder(p.id, name)}
	}
	if providerName == ollama {
		return found{provider: ollama, entry: findInOllama(name)}
	}
	for _, p := range slices.Concat(t.imported.providers, t.builtin.providers) {
		if !p.serves.holds(name) {
			continue
		}
		if e := t.findUnder(p.id, name); e != nil {
			return found{provider: p.id, entry: e}
		}
		f.provider = cmp.Or(f.provider, p.id)
	}
	return f
}

var compactDate = lazy.Regexp(`-20\d{6}(?:[-:]|$)`)

func dashDates(name string) string {
	return compactDate.Compiled().ReplaceAllStringFunc(name, func(text string) string {
		day, err := time.Parse("-20060102", text[:9])
		if err != nil {
			return text
		}
		return day.Format("-2006-01-02") + text[9:]
	})
}

// findUnder looks among a provider's own models and then among those of the
// providers that it resells, by the name, then with its dates dashed, and then
// without the path of a cloud's resource.
func (t *Table) findUnder(id, name string) *entry {
	resells := slices.Concat(t.imported.provider(id).resells, t.builtin.provider(id).resells)
	bare := withoutResource(id, name)
	for _, name := range slices.Compact([]string{name, dashDates(name), bare, dashDates(bare)}) {
		if e := t.findOwn(id, name); e != nil {
			return e
		}
		for _, maker := range resells {
			if e := t.findOwn(maker, name); e != nil {
				resold := *e
				resold.variants = nil // the maker's service tiers are not the reseller's
				return &resold
			}
		}
	}
	return nil
}

// findOwn prefers the imported table, except where its entry only catches the
// name for want of a better one: the built-in table has that entry too, and
// chooses another, which the imported table lacks.
func (t *Table) findOwn(id, name string) *entry {
	imported, builtin := t.imported.provider(id), t.builtin.provider(id)
	theirs, ours := imported.find(name), builtin.find(name)
	if theirs == nil || ours != nil && builtin.has(theirs.id) && !imported.has(ours.id) {
		return ours
	}
	return theirs
}

var snapshotSuffix = lazy.Regexp(`[-@](?:20\d{6}|20\d\d-\d\d-\d\d|latest)$`)

// findOverride takes the overrides for the provider as the event names it, then
// as the tables name it, then for any provider.
//
// A reply names a snapshot where the request named an alias, and both must find
// the same override. So after the exact name come the id of its listed entry and
// the name without its date, unless that is listed as another model. Patterns come last.
func (t *Table) findOverride(provider, name string, listed found) *entry {
	if len(t.overrides.models) == 0 {
		return t.overrides.free[provider]
	}
	names := []string{name}
	if listed.entry != nil {
		names = append(names, plainName(listed.entry.id))
	}
	undated := snapshotSuffix.ReplaceAllString(name, "")
	if listed.entry == nil {
		names = append(names, undated)
	} else if other := t.findListed(provider, undated).entry; other == nil || other.id == listed.entry.id {
		names = append(names, undated)
	}
	providers := slices.DeleteFunc([]string{provider, listed.provider}, func(p string) bool { return p == "" })
	// Only the upstream itself is free, not every other that sells the same models.
	free := t.overrides.free[provider]
	for _, provider := range append(providers, "") {
		for _, name := range names {
			if e := t.overrides.models[overrideKey{provider, name}]; e != nil {
				return e
			}
		}
		for _, key := range t.overrides.patterns {
			if e := t.overrides.models[key]; key.provider == provider && e.match.holds(name) {
				return e
			}
		}
		if free != nil {
			return free
		}
	}
	return nil
}
