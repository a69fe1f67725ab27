package dns

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/miekg/dns"
)

// SystemSearch returns the search domains in a resolv.conf file. A file that
// does not exist has none.
func SystemSearch(resolvConfPath string) ([]string, error) {
	text, err := os.ReadFile(resolvConfPath)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("find the system's search domains: %w", err)
	}
	var domains []string
	for line := range strings.Lines(string(text)) {
		if comment := strings.IndexAny(line, "#;"); comment >= 0 {
			line = line[:comment]
		}
		// The last such line wins, as it does for a resolver.
		if fields := strings.Fields(line); len(fields) >= 2 && (fields[0] == "search" || fields[0] == "domain") {
			domains = fields[1:]
		}
	}
	return domains, nil
}

// searchList holds each search domain in lower case, with a dot on both sides.
type searchList []string

func newSearchList(domains []string) (list searchList) {
	for _, domain := range domains {
		list = append(list, "."+dns.CanonicalName(domain))
	}
	return list
}

// above returns the longest search domain that name is below, or nothing.
func (l searchList) above(name string) string {
	var longest string
	for _, suffix := range l {
		if len(suffix) > len(longest) && strings.HasSuffix(name, suffix) {
			longest = suffix
		}
	}
	return strings.Trim(longest, ".")
}
