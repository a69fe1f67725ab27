package ruletest

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/yamldoc"
)

// property is one field of a match. Want and got are compared as text.
type property struct {
	name string
	want func(*yamldoc.Node) string
	got  func(events.Match) string
}

var properties = []property{
	{"limit", readText, func(m events.Match) string { return m.Limit }},
	{"first", readFlag, func(m events.Match) string { return strconv.FormatBool(m.First) }},
	{"locked", readFlag, func(m events.Match) string { return strconv.FormatBool(m.Locked) }},
	{"shadow", readFlag, func(m events.Match) string { return strconv.FormatBool(m.Shadow) }},
	{"error", readFlag, func(m events.Match) string { return strconv.FormatBool(m.Error != "") }},
	{"current", readFigure, func(m events.Match) string { return figure(m.Current) }},
	{"held", readFigure, func(m events.Match) string { return figure(m.Held) }},
	{"amount", readFigure, func(m events.Match) string { return figure(m.Amount) }},
	{"max", readFigure, func(m events.Match) string { return figure(m.Max) }},
	{"warn_at", readFigure, func(m events.Match) string { return figure(m.WarnAt) }},
	{"key", readKey, func(m events.Match) string { return key(m.Key) }},
}

// expectMatch reads what one match of the step's last decision should hold.
func (l *loader) expectMatch(n *yamldoc.Node) expectation {
	keys := []string{"rule"}
	for _, p := range properties {
		keys = append(keys, p.name)
	}
	f, complete := n.Fields("match", keys...)
	if complete && f["rule"] == nil {
		n.Errorf("match needs rule: the id of the rule")
	}
	named := slices.DeleteFunc(slices.Clone(properties), func(p property) bool { return f[p.name] == nil })
	describe := func(rule string, value func(property) string) string {
		text := "{rule: " + rule
		for _, p := range named {
			text += ", " + p.name + ": " + value(p)
		}
		return text + "}"
	}
	want := describe(l.ruleID(f["rule"]), func(p property) string { return p.want(f[p.name]) })
	return expectation{n, want, func(o *outcome) (string, bool) {
		var got []string
		for _, m := range o.last.Matches {
			if m.Figures == nil {
				m.Figures = &events.Figures{}
			}
			got = append(got, describe(m.Rule, func(p property) string { return p.got(m) }))
		}
		if len(got) == 0 {
			return "no rule matched the last event", false
		}
		return strings.Join(got, ", "), slices.Contains(got, want)
	}}
}

func readText(n *yamldoc.Node) string {
	text, _ := n.Text()
	return text
}

func readFlag(n *yamldoc.Node) string { return strconv.FormatBool(n.Bool()) }

func readFigure(n *yamldoc.Node) string {
	number, ok := n.Number("$%")
	if !ok {
		return ""
	}
	value, _ := number.Float64()
	return figure(value)
}

func figure(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

func readKey(n *yamldoc.Node) string {
	parts := map[string]string{}
	for name, value := range n.Entries() {
		parts[readText(name)] = readText(value)
	}
	return key(parts)
}

func key(parts map[string]string) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		pairs = append(pairs, name+": "+strconv.Quote(parts[name]))
	}
	return "{" + strings.Join(pairs, ", ") + "}"
}
