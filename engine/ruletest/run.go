// Package ruletest runs rule tests: events on simulated time, and what their
// decisions should be.
//
// It promises that a test takes the same path as live traffic, in an engine of
// its own, and that it gives the same result every time and never sleeps.
package ruletest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

// Run runs the tests of every file against set. A test that fails is in the
// report. The error is for tests that cannot be run: it is [rules.Problems] when
// the files are at fault. Having no file is an error too.
func Run(set *rules.Set, files []rules.File) (Report, error) {
	if len(files) == 0 {
		return Report{}, errors.New("no test file found; the tests of NAME.yaml go in NAME_test.yaml beside it")
	}
	tests, err := load(set, files)
	if err != nil {
		return Report{}, err
	}
	var report Report
	tripped, spared := map[string]bool{}, map[string]bool{}
	for _, t := range tests {
		r := &run{set: set, now: t.start, applied: map[string]bool{}, tripped: map[string]bool{}}
		result, err := r.test(t)
		if err != nil {
			return Report{}, err
		}
		report.Results = append(report.Results, result)
		for _, rule := range set.Rules() {
			if id := rule.ID; len(result.Failures) == 0 {
				tripped[id] = tripped[id] || r.tripped[id]
				spared[id] = spared[id] || r.applied[id] && !r.tripped[id]
			}
		}
	}
	for _, rule := range set.Rules() {
		if !tripped[rule.ID] {
			report.Untripped = append(report.Untripped, rule.ID)
		}
		if !spared[rule.ID] {
			report.Unspared = append(report.Unspared, rule.ID)
		}
	}
	return report, nil
}

// run is one test in progress.
type run struct {
	set    *rules.Set
	engine *engine.Engine
	now    time.Time
	random *rand.Rand
	// applied holds the rules that saw an event, and tripped those that matched one.
	applied, tripped map[string]bool
}

func (r *run) test(t test) (Result, error) {
	var err error
	if r.engine, err = engine.New(engine.Config{Rules: r.set, Clock: func() time.Time { return r.now }}); err != nil {
		return Result{}, fmt.Errorf("start an engine for %q: %w", t.name, err)
	}
	r.random = newRandom()
	at := t.node.Problem(-1, "")
	result := Result{File: at.File, Line: at.Line, Name: t.name}
	for _, s := range t.steps {
		result.Failures = append(result.Failures, r.step(s)...)
	}
	slices.SortStableFunc(result.Failures, func(a, b Failure) int { return a.Line - b.Line })
	return result, r.engine.Close()
}

func (r *run) step(s step) []Failure {
	r.now = r.now.Add(s.wait)
	got := newOutcome()
	var applicable []*rules.Rule
	for round := range s.repeat {
		if round > 0 {
			r.now = r.now.Add(s.every)
		}
		for _, template := range s.events {
			ev, err := template.event(round+1, r.random)
			decision := events.Decision{}
			if err == nil {
				if decision = r.engine.Decide(ev); decision.Error != "" {
					err = errors.New(decision.Error)
				}
			}
			// An invalid event is blocked, which must not pass for a rule's doing.
			if err != nil {
				return []Failure{failure(template.node, "a valid event", fmt.Sprintf("in round %d: %v", round+1, err))}
			}
			got.add(decision)
			applicable = r.set.For(ev, applicable[:0])
			r.cover(applicable, decision)
		}
	}
	var failures []Failure
	for _, e := range s.expectations {
		if actual, holds := e.check(got); !holds {
			failures = append(failures, failure(e.node, e.want, actual))
		}
	}
	return failures
}

func (r *run) cover(applicable []*rules.Rule, decision events.Decision) {
	for _, rule := range applicable {
		r.applied[rule.ID] = true
	}
	for _, m := range decision.Matches {
		// A warning is as much as a rule that only detects can do.
		detects := slices.ContainsFunc(applicable, func(rule *rules.Rule) bool { return rule.ID == m.Rule && rule.Action == events.ActionDetect })
		if m.Error == "" && (m.Figures == nil || m.WarnAt == 0 || detects) {
			r.tripped[m.Rule] = true
		}
	}
}
