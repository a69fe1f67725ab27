package engine

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
)

// sentence is built by appending, because a flood of refusals needs one each.
type sentence []byte

func (s sentence) add(words ...string) sentence {
	for _, word := range words {
		s = append(s, word...)
	}
	return s
}

func (s sentence) figure(l *limit, n float64) sentence {
	if l.Spec.Measure == budgets.Cost {
		s = append(s, '$')
	}
	if whole := int64(n); float64(whole) == n {
		return strconv.AppendInt(s, whole, 10)
	}
	return strconv.AppendFloat(s, n, 'f', -1, 64)
}

// reason puts a finding that has been described into words.
func (r *run) reason(i int) string {
	f, m := &r.findings[i], &r.decision.Matches[i]
	if f.reason != "" {
		return f.reason
	}
	s := sentence(r.scratch[:0]).add(f.rule.ID, ": ")
	switch {
	case f.err != nil:
		s = s.add("cannot be evaluated: ", m.Error)
	case f.lockedUntil > 0 && !f.newLock:
		s = timeOf(f.lockedUntil).AppendFormat(r.subject(s, f).add(" is locked until "), time.RFC3339)
	case m.Figures == nil, m.Max == 0 && f.limit.Spec.Measure == budgets.Distinct && f.rule.Description != "":
		s = s.add(cmp.Or(f.rule.Description, "the rule matches"))
	default:
		s = r.use(s, f, m.Figures)
	}
	lead := ", after event "
	for _, step := range m.After {
		s, lead = step.Time.AppendFormat(s.add(lead, cmp.Or(step.Event, "(unknown)"), " at "), time.RFC3339), " and "
	}
	r.scratch, f.reason = s, string(s)
	return f.reason
}

func (r *run) use(s sentence, f *finding, n *events.Figures) sentence {
	l, used := f.limit, n.Current
	if f.warnAt > 0 {
		used = l.show(f.used + f.amount)
	}
	if s = s.figure(l, used).add(" of ").figure(l, n.Max); l.Spec.Measure == budgets.Tokens {
		s = s.add(" tokens")
	}
	s = r.subject(l.span(s).add(" by "), f)
	switch {
	case f.warnAt > 0:
		s = sentence(strconv.AppendFloat(s.add(", past the "), f.warnAt, 'g', -1, 64)).add("% mark")
	case l.Spec.Measure == budgets.Tokens || l.Spec.Measure == budgets.Cost:
		if f.held > 0 {
			s = s.add(" (").figure(l, n.Held).add(" of it held for calls in flight)")
		}
		s = s.add(", and this call may take ").figure(l, n.Amount)
	}
	return s
}

func (l *limit) span(s sentence) sentence {
	switch kind := l.Spec.Window.Kind; {
	case l.Spec.Measure == budgets.Concurrent:
		return s.add(" calls in flight")
	case kind == budgets.Lifetime:
		return s.add(" used in all")
	case kind == budgets.Calendar:
		return s.add(" used this ", l.window)
	case kind == budgets.GCRA:
		return s.add(" used in a burst")
	default:
		return s.add(" used in ", l.window)
	}
}

// subject names whose counter a finding is about: "vm-1 under evil.test".
func (r *run) subject(s sentence, f *finding) sentence {
	switch {
	case f.overflow:
		return s.add(r.ev.VM, " across the keys past its share")
	case len(f.values) == 0:
		return s.add("corp ", r.ev.Corp)
	}
	separator, names := "", f.limit.Spec.Per
	if i := slices.Index(names, "vm"); i >= 0 {
		s, separator = s.add(f.values[i]), " under "
	}
	for i, value := range f.values {
		switch name := names[i]; name {
		case "vm":
			continue
		case "profile", "credential", "user":
			s = s.add(separator, name, " ")
		default:
			s = s.add(separator)
		}
		s, separator = s.add(cmp.Or(value, `""`)), ", "
	}
	return s
}
