package rules

import (
	"slices"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules/yamldoc"
)

// Problem is one mistake in a file, with its position. It prints as
// file:line:column: message, then the line with a caret under it.
type Problem = yamldoc.Problem

// Problems is every mistake that was found, by file and position. It is an error.
type Problems = yamldoc.Problems

// Set is the compiled rules of one or more files.
type Set struct {
	rules    []*Rule
	byType   map[events.Type][]*Rule
	indexes  map[events.Type]*index
	warnings Problems
	revision string
}

func newSet(rules []*Rule, warnings Problems) *Set {
	s := &Set{rules: rules, byType: map[events.Type][]*Rule{}, warnings: warnings}
	for i, r := range rules {
		r.Index, r.Revision = i, r.revision()
		for _, t := range r.Events {
			s.byType[t] = append(s.byType[t], r)
		}
	}
	s.indexes = map[events.Type]*index{}
	for t, ofType := range s.byType {
		s.indexes[t] = newIndex(ofType)
	}
	s.revision = revisionOfAll(rules)
	return s
}

// Rules returns the rules in the order of their files. The slice is read-only.
func (s *Set) Rules() []*Rule { return s.rules }

// Warnings returns what is legal but probably not meant.
func (s *Set) Warnings() Problems { return s.warnings }

// Revision is a short hash of the rules' revisions. Their order does not change it.
func (s *Set) Revision() string { return s.revision }

// For appends to buf the rules of e's type whose scope holds its corp and
// profile, in Index order. It allocates nothing when buf has room.
func (s *Set) For(e *events.SecurityEvent, buf []*Rule) []*Rule {
	for _, r := range s.byType[e.Type] {
		if r.inScope(e) {
			buf = append(buf, r)
		}
	}
	return buf
}

func (r *Rule) inScope(e *events.SecurityEvent) bool {
	return (len(r.Corps) == 0 || slices.Contains(r.Corps, e.Corp)) && (len(r.Profiles) == 0 || slices.Contains(r.Profiles, e.Profile))
}
