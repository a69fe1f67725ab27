package guard

import (
	"errors"
	"net/url"
	"strconv"
	"strings"
)

// signalHeader is how an application that is not in Go reports a signal.
const signalHeader = "Weir-Signal"

// report is one value of [signalHeader].
type report struct {
	caller Caller
	name   string
	value  float64
}

var errBadSignal = errors.New(signalHeader + " is not NAME or NAME?KEY=VALUE&…, with a number for value")

// parseReport reads NAME or NAME?QUERY. The query gives the signal's value, and
// facts about the caller that replace those of the request.
func parseReport(c Caller, text string) (report, error) {
	name, query, _ := strings.Cut(strings.TrimSpace(text), "?")
	facts, err := url.ParseQuery(query)
	if err != nil || name == "" {
		return report{}, errBadSignal
	}
	r := report{caller: c.clone(), name: name}
	for key := range facts {
		if key != "value" {
			r.caller.set(key, facts.Get(key))
		} else if r.value, err = strconv.ParseFloat(facts.Get(key), 64); err != nil {
			return report{}, errBadSignal
		}
	}
	return r, nil
}
