package api

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api/internal/activity"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// Observe adds an event to its VM's page. It fits the engine's Config.Observe.
func (c *Console) Observe(ev *events.SecurityEvent) {
	if ev.Origin != attemptsOrigin { // a sign-in is no VM's doing
		c.activity.Observe(ev)
	}
}

// ShowAsks adds asks that have reached the ledger to their VMs' pages.
func (c *Console) ShowAsks(asks []events.AskRecord) {
	for i := range asks {
		c.activity.NoteAsk(&asks[i])
	}
}

// vmsPage is the VMs that were last seen.
type vmsPage struct {
	VMs []activity.Summary `json:"vms"`
	// Total is how many passed the search, listed or not.
	Total int `json:"total"`
	// Missed counts the events of VMs that there was no room to follow.
	Missed int64 `json:"missed"`
}

func (c *Console) vms(w http.ResponseWriter, r *http.Request) {
	search := strings.ToLower(r.URL.Query().Get("search"))
	found := slices.DeleteFunc(c.activity.Summaries(), func(s activity.Summary) bool { return !strings.Contains(strings.ToLower(s.VM), search) })
	page := vmsPage{VMs: found[:min(len(found), defaultListed)], Total: len(found), Missed: c.activity.Missed()}
	// In order of arrival, busy VMs do not change places under the pointer.
	slices.SortFunc(page.VMs, func(a, b activity.Summary) int {
		return cmp.Or(b.First.Compare(a.First), cmp.Compare(a.VM, b.VM), cmp.Compare(a.Corp, b.Corp))
	})
	respond(w, http.StatusOK, page)
}

// vmPage is one VM. Its budgets outlast a restart, and its activity does not.
type vmPage struct {
	Activity *activity.Report `json:"activity,omitzero"`
	Budgets  []engine.Counter `json:"budgets"`
}

func (c *Console) vm(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	of := scope{corp: cmp.Or(query.Get("corp"), events.Default), vm: query.Get("vm"), budgets: true}
	if of.vm == "" {
		fail(w, http.StatusBadRequest, errors.New("vm must name a VM; /console/vms lists them"))
		return
	}
	page := vmPage{Activity: c.activity.Report(of.corp, of.vm)}
	if page.Activity != nil {
		of.profile = page.Activity.Profile
	}
	page.Budgets = c.scans.fullest(of).Counters
	respond(w, http.StatusOK, page)
}

// budgetsOf lists the counters of cost that are a VM's own, fullest first, and then
// those that it shares with its profile or its corp.
func budgetsOf(eng *engine.Engine, vm scope) []engine.Counter {
	var own, shared []engine.Counter
	for _, rule := range eng.Rules().Rules() {
		if !slices.ContainsFunc(rule.Limits, func(l *rules.Limit) bool { return l.Spec.Measure == budgets.Cost }) {
			continue
		}
		filter := engine.CounterFilter{Corp: vm.corp, VM: vm.vm, Rule: rule.ID}
		found, _ := eng.Counters(filter, defaultListed)
		own = append(own, found...)
		if len(rule.Profiles) > 0 && !slices.Contains(rule.Profiles, vm.profile) ||
			!slices.ContainsFunc(rule.Limits, func(l *rules.Limit) bool { return isShared(l.Spec.Per) }) {
			continue
		}
		filter.VM = ""
		found, _ = eng.Counters(filter, 0)
		for _, c := range found {
			if c.VM == "" && !c.Overflow && isShared(slices.Collect(maps.Keys(c.Key))) && (c.Profile == "" || c.Profile == vm.profile) {
				shared = append(shared, c)
			}
		}
	}
	slices.SortStableFunc(own, func(a, b engine.Counter) int { return cmp.Compare(b.Current*a.Max, a.Current*b.Max) })
	return slices.DeleteFunc(append(own, shared...), func(c engine.Counter) bool { return c.Measure != string(budgets.Cost) })
}

// isShared says whether a VM's corp and profile are enough to tell its key.
func isShared(per []string) bool {
	return !slices.ContainsFunc(per, func(name string) bool { return name != "corp" && name != "profile" })
}
