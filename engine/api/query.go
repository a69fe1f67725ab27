package api

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// scope is the filters that listings share. An empty field picks all.
type scope struct {
	corp, profile, vm, rule string
	// budgets picks the limits on cost that the VM is under, in place of its counters.
	budgets bool
}

func scopeOf(r *http.Request) scope {
	q := r.URL.Query()
	return scope{corp: q.Get("corp"), profile: q.Get("profile"), vm: q.Get("vm"), rule: q.Get("rule")}
}

func (s scope) counterFilter() engine.CounterFilter {
	return engine.CounterFilter{Corp: s.corp, Profile: s.profile, VM: s.vm, Rule: s.rule}
}

func (s scope) picks(d *events.Detection) bool {
	return (s.corp == "" || s.corp == d.Corp) && (s.profile == "" || s.profile == d.Profile) &&
		(s.vm == "" || s.vm == d.VM) && (s.rule == "" || s.rule == d.Rule)
}

func countParameter(r *http.Request, name string, absent int) (int, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return absent, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("%s %.32q is not a count", name, text)
	}
	return n, nil
}
