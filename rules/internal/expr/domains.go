package expr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/weir/weir/events"
)

// domainSet answers under with one lookup for each label of the host. A domain
// maps to whether it is itself included, which *.example.org is not.
type domainSet map[string]bool

func newDomainSet(items []string) (index, error) {
	set := make(domainSet, len(items))
	for i, item := range items {
		name, belowOnly := strings.CutPrefix(strings.TrimSpace(item), "*.")
		domain, _, err := events.NormalizeHost(strings.TrimPrefix(name, "."))
		if err != nil || domain == "" || strings.ContainsAny(name, "*/@, ") {
			return nil, &itemError{i, fmt.Sprintf("%q is not a domain; write example.org, or *.example.org for only the names below it", item)}
		}
		set[domain] = set[domain] || !belowOnly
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

// covers takes a name that is already normalised.
func (s domainSet) covers(name string) bool {
	if s[name] {
		return true
	}
	for {
		var more bool
		if _, name, more = strings.Cut(name, "."); !more {
			return false
		}
		if _, found := s[name]; found {
			return true
		}
	}
}
