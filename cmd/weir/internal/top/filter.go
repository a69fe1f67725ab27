package top

import (
	"slices"
	"strings"

	"github.com/weir/weir/engine"
)

// filter picks rows. The engine applies its scope to all counters, while its
// words can only search the rows that were fetched.
type filter struct {
	text  string
	scope engine.CounterFilter
	words []string
}

func parseFilter(text string) filter {
	f := filter{text: strings.TrimSpace(text)}
	fields := map[string]*string{"corp": &f.scope.Corp, "profile": &f.scope.Profile, "vm": &f.scope.VM, "rule": &f.scope.Rule}
	for _, term := range strings.Fields(text) {
		if name, value, found := strings.Cut(term, "="); found && fields[name] != nil {
			*fields[name] = value
		} else {
			f.words = append(f.words, strings.ToLower(term))
		}
	}
	return f
}

func (f filter) coversRule(rules ...string) bool {
	return f.scope.Rule == "" || slices.Contains(rules, f.scope.Rule)
}

func (f filter) coversGuest(corp, profile, vm string) bool {
	is := func(want, value string) bool { return want == "" || want == value }
	return is(f.scope.Corp, corp) && is(f.scope.Profile, profile) && is(f.scope.VM, vm)
}

func (f filter) finds(r row) bool {
	for _, word := range f.words {
		if !slices.ContainsFunc(r.cells, func(c cell) bool { return strings.Contains(strings.ToLower(c.text), word) }) {
			return false
		}
	}
	return true
}
