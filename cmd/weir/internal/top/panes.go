package top

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"charm.land/lipgloss/v2"
	"github.com/go-json-experiment/json"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

type pane int

const (
	overviewPane pane = iota
	countersPane
	detectionsPane
	asksPane
	rulesPane
	paneCount
)

var paneNames = [paneCount]string{"Overview", "Counters", "Detections", "Asks", "Rules"}

// tabulate turns the latest data into each pane's rows.
func (m *model) tabulate() {
	m.tables = [paneCount]table{
		countersPane: m.counterTable(), detectionsPane: m.detectionTable(), asksPane: m.askTable(), rulesPane: m.ruleTable(),
	}
	for p := range m.tables {
		t := &m.tables[p]
		t.rows = slices.DeleteFunc(t.rows, func(r row) bool { return !m.filter.finds(r) })
		if m.filter.text != "" {
			t.empty = "Nothing here passes the filter. Esc clears it."
		}
		m.cursors[p].find(t.rows)
	}
	// An ask that comes or goes must not move the selection to another.
	if rows, c := m.tables[asksPane].rows, &m.cursors[asksPane]; len(rows) > 0 {
		c.id = rows[c.index].id
	}
}

func (m *model) counterTable() table {
	t := table{empty: "No live counters. One appears when an event is charged to a limit.", columns: []column{
		{title: "LIMIT", least: 24, ends: true}, {title: "KEY", least: 20, ends: true}, {title: "USE", least: 10, spare: 1}, {right: true},
		{title: "SPENT", right: true, spare: 2}, {title: "HELD", right: true, spare: 5}, {title: "MAX", right: true, spare: 3},
		{title: "WINDOW", least: 8, spare: 6}, {title: "RESET", spare: 4},
	}}
	if len(m.counters) < m.allCounters {
		t.note = fmt.Sprintf("the fullest %d of %d", len(m.counters), m.allCounters)
	}
	for _, c := range m.counters {
		write, use := figure[float64], bar{spent: 1}
		if c.Measure == "cost" {
			write = dollars
		}
		if c.Max > 0 {
			use = bar{c.Spent / c.Max, c.Held / c.Max}
		}
		share, style, held, reset := use.spent+use.held, &good, "", cell{}
		if c.Held > 0 {
			held = write(c.Held)
		}
		if !c.Reset.IsZero() {
			reset.text = span(c.Reset.Sub(m.at))
		}
		percent := figure(int64(100*share+1e-9)) + "%"
		switch {
		case !c.LockedUntil.IsZero():
			style, percent, reset = &danger, "locked", cell{text: span(c.LockedUntil.Sub(m.at)), style: &danger}
		case share >= 0.9:
			style = &danger
		case share >= 0.7:
			style = &warning
		}
		name, key := strings.TrimSuffix(c.Rule+"/"+c.Limit, "/"), keyText(c)
		t.rows = append(t.rows, row{fmt.Sprintf("%q", []any{name, c.Measure, c.Window, c.Corp, c.VM, c.Key}), []cell{
			{text: name}, {text: key}, {bar: &use, style: style}, {text: percent, style: style},
			{text: write(c.Spent)}, {text: held}, {text: write(c.Max)}, {text: c.Window}, reset,
		}, c})
	}
	return t
}

// keyText puts the VM first, and leaves the names of the key's parts to the open row.
func keyText(c engine.Counter) string {
	var parts []string
	if vm := cmp.Or(c.VM, c.Key["vm"]); vm != "" {
		parts = append(parts, guestText(c.Corp, vm))
	} else if len(c.Key) == 0 || c.Corp != events.Default {
		parts = append(parts, "corp "+c.Corp)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Key)) {
		switch name {
		case "vm":
		case "profile":
			parts = append(parts, "profile "+c.Key[name])
		default:
			parts = append(parts, c.Key[name])
		}
	}
	if c.Overflow {
		parts = append(parts, "(overflow)")
	}
	return strings.Join(parts, " ")
}

func guestText(corp, vm string) string {
	if corp == events.Default {
		return vm
	}
	return corp + "/" + vm
}

var (
	severityStyles = map[events.Severity]*lipgloss.Style{events.Informational: &faint, events.Medium: &warning, events.High: &danger, events.Critical: &danger}
	verdictStyles  = map[events.Verdict]*lipgloss.Style{events.Ask: &warning, events.Block: &danger}
)

func (m *model) detectionTable() table {
	detections, trouble := m.feed.newestFirst()
	t := table{note: trouble, empty: "None since this view opened. Earlier ones: weir ledger query", columns: []column{
		{title: "TIME", spare: 1}, {title: "SEVERITY", spare: 3}, {title: "VERDICT"}, {title: "VM", least: 12}, {title: "RULE", least: 16},
		{title: "COUNT", right: true, spare: 4}, {title: "EVENT", least: 22, ends: true, spare: 2}, {title: "REASON", least: 36, spare: 5},
	}}
	for _, d := range detections {
		if !m.filter.coversGuest(d.Corp, d.Profile, d.VM) || !m.filter.coversRule(d.Rule) {
			continue
		}
		rule := d.Rule
		if d.Shadow {
			rule += " (shadow)"
		}
		t.rows = append(t.rows, row{strconv.Itoa(d.number), []cell{
			{text: d.Time.In(m.at.Location()).Format(time.TimeOnly)}, {text: string(d.Severity), style: severityStyles[d.Severity]},
			{text: string(d.Verdict), style: verdictStyles[d.Verdict]}, {text: guestText(d.Corp, d.VM)}, {text: rule},
			{text: figure(d.Count)}, {text: m.Describe(d.Event)}, {text: strings.TrimPrefix(d.Reason, d.Rule+": ")},
		}, d.Detection})
	}
	return t
}

func (m *model) askTable() table {
	t := table{empty: "No asks are pending.", columns: []column{
		{title: "ENDS IN", spare: 1}, {title: "VM", least: 12}, {title: "RULE", least: 16, spare: 2}, {title: "COUNT", right: true, spare: 3}, {title: "EVENT", least: 24},
	}}
	if m.moreAsks {
		t.note = fmt.Sprintf("the oldest %d", len(m.asks))
	}
	for _, a := range m.asks {
		if !m.filter.coversGuest(a.Corp, a.Profile, a.VM) || !m.filter.coversRule(a.Rules...) {
			continue
		}
		what := m.Describe(a.Event)
		if a.Event != nil && a.Event.MCP != nil && len(a.Event.MCP.Arguments) > 0 {
			arguments, _ := json.Marshal(a.Event.MCP.Arguments, json.Deterministic(true)) // they came from JSON
			what += " " + string(arguments)
		}
		t.rows = append(t.rows, row{a.ID, []cell{
			{text: span(a.Expires.Sub(m.at)), style: &warning}, {text: guestText(a.Corp, a.VM)}, {text: a.Rule}, {text: figure(a.Count)}, {text: what},
		}, a})
	}
	return t
}

func (m *model) ruleTable() table {
	t := table{empty: "The engine has no rules.", columns: []column{
		{title: "RULE", least: 16}, {title: "MATCHES", right: true}, {title: "ERRORS", right: true}, {title: "LOCKED", right: true, spare: 2},
		{title: "KEYS", right: true, spare: 1}, {title: "MAX KEYS", right: true, spare: 3}, {title: "OVERFLOWED", right: true, spare: 4}, {title: "EVICTED", right: true, spare: 5},
	}}
	count := func(n int64, style *lipgloss.Style) cell {
		if n == 0 {
			style = &faint
		}
		return cell{text: figure(n), style: style}
	}
	for _, r := range m.stats.Rules {
		if m.filter.coversRule(r.ID) {
			t.rows = append(t.rows, row{r.ID, []cell{
				{text: r.ID}, count(r.Matches, nil), count(r.Errors, &danger), count(r.Locked, &danger),
				count(r.Keys.Keys, nil), count(r.Keys.MaxKeys, nil), count(r.Keys.Overflowed, &warning), count(r.Keys.Evicted, &warning),
			}, r})
		}
	}
	return t
}
