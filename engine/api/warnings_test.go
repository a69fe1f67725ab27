package api

import (
	"strings"
	"testing"
)

func TestIgnoredParametersAreWarnedOf(t *testing.T) {
	f := newFixture(t, someRules)
	for path, want := range map[string]string{
		"/v1/counters?corp=a&profile=b&vm=c&rule=d&limit=1": "",
		"/v1/asks?corp=a&profile=b&vm=c&after=d":            "",
		"/v1/counters?vms=a":                                `unknown parameter "vms" was ignored (this route takes corp, profile, vm, rule, limit)`,
		"/v1/asks?rule%0a=a":                                `unknown parameter "rule\n" was ignored (this route takes corp, profile, vm, after)`,
		"/v1/counters?vm=a&vm=b":                            "only the first value of vm was used",
		"/v1/counters?vm=a;rule=b":                          "a part of the query cannot be read, and was ignored",
	} {
		if got := strings.Join(get[warnings](f, path).Warnings, "\n"); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
	for route, status := range map[string]int{"POST /v1/decide?crop=a": 200, "POST /v1/asks/none/approve?for=10m": 404} {
		if got := f.want(status, route, "{}", bearer).Header().Get(warningHeader); !strings.Contains(got, "unknown parameter") {
			t.Errorf("%s: got %q", route, got)
		}
	}
}
