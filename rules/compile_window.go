package rules

import (
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // a calendar window must not depend on the host having a zone database

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/rules/yamldoc"
)

var periods = []budgets.Period{budgets.Hour, budgets.Day, budgets.Week, budgets.Month}

func window(f fields, measure budgets.Measure) budgets.Window {
	if measure == budgets.Concurrent {
		refuse(f, "concurrent counts the calls in flight now", "window", "fixed", "burst", "calendar", "timezone")
		return budgets.Window{Kind: budgets.Lifetime}
	}
	if f["calendar"] != nil {
		refuse(f, "the limit counts by the calendar", "window", "fixed", "burst")
		period, _ := yamldoc.Enum(f["calendar"], "calendar period", periods...)
		return budgets.Window{Kind: budgets.Calendar, Period: period, Zone: zone(f["timezone"])}
	}
	f["timezone"].Errorf("timezone goes with calendar, as in calendar: day")
	text, ok := f["window"].Text()
	switch word := strings.ToLower(strings.TrimSpace(text)); {
	case !ok:
		return budgets.Window{}
	case word == string(budgets.Lifetime):
		refuse(f, "a lifetime window never resets", "fixed", "burst")
		return budgets.Window{Kind: budgets.Lifetime}
	case slices.Contains(periods, budgets.Period(word)):
		f["window"].Errorf("write calendar: %s for a billing period, or a duration such as 1d for a sliding window", word)
		return budgets.Window{}
	}
	span, _ := f["window"].Duration(budgets.MinWindow, budgets.MaxWindow)
	w := budgets.Window{Kind: budgets.Sliding, Nanos: int64(span)}
	if f["fixed"].Bool() {
		refuse(f, "a fixed window resets whole", "burst")
		w.Kind = budgets.Fixed
	} else if f["burst"] != nil {
		w.Kind = budgets.GCRA
	}
	return w
}

// refuse reports each of keys that is present.
func refuse(f fields, because string, keys ...string) {
	for _, key := range keys {
		f[key].Errorf("%s, so it takes no %s", because, key)
	}
}

func zone(n *yamldoc.Node) string {
	text, ok := n.Text()
	if text = strings.TrimSpace(text); !ok || strings.EqualFold(text, "UTC") {
		return ""
	}
	// Local would make the period depend on the machine.
	for _, name := range []string{text, titled(text)} {
		if _, err := time.LoadLocation(name); err == nil && name != "" && name != "Local" {
			return name
		}
	}
	n.Errorf("unknown time zone %q; write an IANA name such as Asia/Tokyo or America/New_York", text)
	return ""
}

// titled turns america/new_york into America/New_York.
func titled(name string) string {
	letters := []byte(strings.ToLower(name))
	for i, c := range letters {
		if 'a' <= c && c <= 'z' && (i == 0 || strings.IndexByte("/_-", letters[i-1]) >= 0) {
			letters[i] = c - 'a' + 'A'
		}
	}
	return string(letters)
}
