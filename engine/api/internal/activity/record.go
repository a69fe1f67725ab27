package activity

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/weir/weir/events"
)

// The bounds of one VM's record.
const (
	maxDomains, maxTools, maxModels = 128, 64, 16
	maxRefusals, maxAsks            = 16, 16
	// Names and sentences are cut to these many bytes.
	maxName, maxSentence = 100, 300
)

// Summary is a VM's totals.
type Summary struct {
	Corp string `json:"corp"`
	// Profile is that of the latest event.
	Profile string    `json:"profile"`
	VM      string    `json:"vm"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// Ended says that vm.end has come, and no new work since.
	Ended    bool  `json:"ended"`
	Events   int64 `json:"events"`
	Sent     int64 `json:"sent"`
	Received int64 `json:"received"`
	// Refused counts matches of blocking rules, so an event that two refuse is there twice.
	Refused int64 `json:"refused"`
}

// Use is what a VM tried with one domain, tool or model, whatever the verdicts.
type Use struct {
	// Of is a tool's server or a model's provider.
	Of   string `json:"of,omitempty"`
	Name string `json:"name"`
	// Others marks the sum of the names that found the list full.
	Others   bool      `json:"others,omitzero"`
	Lookups  int64     `json:"lookups"`
	Requests int64     `json:"requests"`
	Sent     int64     `json:"sent"`
	Received int64     `json:"received"`
	Last     time.Time `json:"last"`
}

// Refusal is how often one rule has refused a VM, with its latest detection.
type Refusal struct {
	Rule    string    `json:"rule"`
	Count   int64     `json:"count"`
	Time    time.Time `json:"time"`
	Subject string    `json:"subject"`
	Reason  string    `json:"reason"`
}

// Ask is an ask in brief.
type Ask struct {
	ID      string           `json:"id"`
	Time    time.Time        `json:"time"`
	Rule    string           `json:"rule"`
	Subject string           `json:"subject"`
	Status  events.AskStatus `json:"status"`
	By      string           `json:"by,omitempty"`
}

// Report is what one VM did. Uses are busiest first, and the rest newest first.
type Report struct {
	Summary
	Domains  []Use     `json:"domains"`
	Tools    []Use     `json:"tools"`
	Models   []Use     `json:"models"`
	Refusals []Refusal `json:"refusals"`
	Asks     []Ask     `json:"asks"`
}

type record struct {
	Summary
	domains, tools, models uses
	refusals               []Refusal
	asks                   []Ask
}

// observe says whether there was room for the event's name.
func (r *record) observe(ev *events.SecurityEvent) (listed bool) {
	if r.Profile != ev.Profile {
		r.Profile = strings.Clone(ev.Profile)
	}
	r.Events++
	r.Last = ev.Time
	// Usage and bytes may be reported after the end.
	r.Ended = ev.Type == events.VMEnd || r.Ended && (ev.Type == events.ModelUsage || ev.Type == events.NetTransfer)
	var u *Use
	switch {
	case ev.DNS != nil:
		u = r.domains.find("", cmp.Or(ev.DNS.Domain, ev.DNS.QName), maxDomains)
		u.Lookups++
	case ev.HTTP != nil:
		u = r.domains.find("", cmp.Or(ev.HTTP.Domain, ev.HTTP.Host), maxDomains)
		u.Requests++
	case ev.Net != nil:
		u = r.domains.find("", cmp.Or(ev.Net.Domain, ev.Net.Host), maxDomains)
		u.Sent, u.Received = sum(u.Sent, ev.Net.Sent), sum(u.Received, ev.Net.Received)
		r.Sent, r.Received = sum(r.Sent, ev.Net.Sent), sum(r.Received, ev.Net.Received)
	case ev.MCP != nil && ev.MCP.Tool != "":
		u = r.tools.find(ev.MCP.Server, ev.MCP.Tool, maxTools)
		u.Requests++
	case ev.Plugin != nil:
		u = r.tools.find(ev.Plugin.Name, ev.Plugin.Operation, maxTools)
		u.Requests++
	case ev.Type == events.ModelRequest:
		u = r.models.find(ev.Model.Provider, ev.Model.Name, maxModels)
		u.Requests++
	default:
		return true
	}
	u.Last = ev.Time
	return !u.Others
}

// sum adds without wrapping around.
func sum(a, b int64) int64 { return a + min(b, math.MaxInt64-a) }

func (r *record) refused(d *events.Detection) {
	r.Refused += d.Count
	latest := Refusal{Rule: d.Rule, Count: d.Count, Time: d.Time, Subject: subject(d.Event), Reason: shorten(d.Reason, maxSentence)}
	if i := slices.IndexFunc(r.refusals, func(other Refusal) bool { return other.Rule == d.Rule }); i >= 0 {
		total := r.refusals[i].Count + d.Count
		// Repeats are written when their cooldown ends, which may be after a newer detection.
		if r.refusals[i].Time.After(d.Time) {
			latest = r.refusals[i]
		}
		latest.Count, r.refusals = total, slices.Delete(r.refusals, i, i+1)
	}
	r.refusals = prepend(r.refusals, latest, maxRefusals)
}

func (r *record) asked(a *events.AskRecord) {
	brief := Ask{ID: a.ID, Time: a.Time, Rule: a.Rule, Subject: subject(a.Event), Status: a.Status, By: a.By}
	if i := slices.IndexFunc(r.asks, func(other Ask) bool { return other.ID == a.ID }); i >= 0 {
		r.asks[i] = brief
	} else {
		r.asks = prepend(r.asks, brief, maxAsks)
	}
}

func prepend[T any](list []T, item T, most int) []T {
	return slices.Insert(list[:min(len(list), most-1)], 0, item)
}

// subject is what an event was aimed at.
func subject(ev *events.SecurityEvent) string {
	var text string
	switch {
	case ev == nil:
		return ""
	case ev.DNS != nil:
		text = ev.DNS.QName
	case ev.HTTP != nil:
		text = ev.HTTP.Method + " " + ev.HTTP.Host + ev.HTTP.Path
	case ev.Net != nil:
		text = ev.Net.Host
	case ev.MCP != nil:
		text = ev.MCP.Server + " " + cmp.Or(ev.MCP.Tool, ev.MCP.Method)
	case ev.Plugin != nil:
		text = ev.Plugin.Name + " " + ev.Plugin.Operation
	case ev.Model != nil:
		text = ev.Model.Provider + " " + ev.Model.Name
	case ev.Signal != nil:
		text = ev.Signal.Name
	}
	return shorten(cmp.Or(strings.TrimSpace(text), string(ev.Type)), maxSentence)
}

func (r *record) copy() *Report {
	return &Report{r.Summary, r.domains.list(), r.tools.list(), r.models.list(), slices.Clone(r.refusals), slices.Clone(r.asks)}
}

func (r *Report) sort() {
	for _, list := range [][]Use{r.Domains, r.Tools, r.Models} {
		slices.SortFunc(list, func(a, b Use) int {
			return cmp.Or(cmp.Compare(b.Sent, a.Sent), cmp.Compare(b.Requests, a.Requests), cmp.Compare(b.Lookups, a.Lookups),
				cmp.Compare(a.Of, b.Of), cmp.Compare(a.Name, b.Name))
		})
	}
	slices.SortStableFunc(r.Refusals, func(a, b Refusal) int { return b.Time.Compare(a.Time) })
	slices.SortStableFunc(r.Asks, func(a, b Ask) int { return b.Time.Compare(a.Time) })
}
