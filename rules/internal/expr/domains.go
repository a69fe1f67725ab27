package expr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/weir/weir/events"
)

// domainSet answers under with at most one lookup for each label of the host. It
// has an entry for each domain, and an empty one for each name above it.
type domainSet map[string]coverage

// coverage is what an entry includes. That of *.example.org leaves out itself.
type coverage struct{ itself, below bool }

func newDomainSet(items []string) (index, error) {
	set := make(domainSet, len(items))
	for i, item := range items {
		name, belowOnly := strings.CutPrefix(strings.TrimSpace(item), "*.")
		domain, _, err := events.NormalizeHost(strings.TrimPrefix(name, "."))
		if err != nil || domain == "" || strings.ContainsAny(name, "*/@, ") {
			return nil, &itemError{i, fmt.Sprintf("%q is not a domain; write example.org, or *.example.org for only the names below it", item)}
		}
		set[domain] = coverage{itself: set[domain].itself || !belowOnly, below: true}
		for _, above, more := strings.Cut(domain, "."); more; _, above, more = strings.Cut(above, ".") {
			if _, found := set[above]; !found {
				set[above] = coverage{}
			}
		}
	}
	return set, nil
}

var errNotHost = errors.New("under: the first argument is not a host name")

func (s domainSet) has(text string) (bool, error) {
	host, _, err := events.NormalizeHost(text)
	if err != nil {
		return false, errNotHost
	}
	return s.covers(host), nil
}

// covers takes a name that is already normalised. It goes down from the top level,
// so most names are turned away by their last two labels.
func (s domainSet) covers(name string) bool {
	for start := len(name); start > 0; {
		start = strings.LastIndexByte(name[:start-1], '.') + 1
		switch entry, found := s[name[start:]]; {
		case !found:
			return false
		case start == 0:
			return entry.itself
		case entry.below:
			return true
		}
	}
	return false
}
