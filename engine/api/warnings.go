package api

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	warningHeader = "Weir-Warning"
	maxWarnings   = 8
)

// parameters are those that each route under /v1 reads, if it reads any.
var parameters = map[string][]string{
	"POST /v1/decide":  {"corp"},
	"GET /v1/counters": {"corp", "profile", "vm", "rule", "limit"},
	"GET /v1/asks":     {"corp", "profile", "vm", "after"},
}

// warnOfParameters says in a header what a route under /v1 ignores of its query. A
// misspelt filter picks everything, and to refuse it would break callers.
func warnOfParameters(pattern string, next http.HandlerFunc) http.HandlerFunc {
	if !strings.Contains(pattern, " /v1/") {
		return next
	}
	known := parameters[pattern]
	return func(w http.ResponseWriter, r *http.Request) {
		var found []string
		query, err := url.ParseQuery(r.URL.RawQuery)
		if err != nil {
			found = append(found, "a part of the query cannot be read, and was ignored")
		}
		for _, name := range slices.Sorted(maps.Keys(query)) {
			if !slices.Contains(known, name) {
				found = append(found, fmt.Sprintf("unknown parameter %+.32q was ignored (this route takes %s)", name, cmp.Or(strings.Join(known, ", "), "none")))
			} else if len(query[name]) > 1 {
				found = append(found, fmt.Sprintf("only the first value of %s was used", name))
			}
		}
		for _, warning := range found[:min(len(found), maxWarnings)] {
			w.Header().Add(warningHeader, warning)
		}
		next(w, r)
	}
}

// warnings repeats that header in the body of a listing.
type warnings struct {
	Warnings []string `json:"warnings,omitempty"`
}

func warningsOf(w http.ResponseWriter) warnings { return warnings{w.Header().Values(warningHeader)} }
