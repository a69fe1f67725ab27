package ruletest

import (
	"strings"
	"time"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
	"github.com/weir/weir/rules/yamldoc"
)

const (
	maxRepeat = 1_000_000
	// maxSpan keeps a test's clock within what Unix nanoseconds can hold.
	maxSpan             = 100 * 365 * 24 * time.Hour
	firstYear, lastYear = 1971, 2100
)

// defaultStart is a Monday, and the start of an hour.
var defaultStart = time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)

type test struct {
	node  *yamldoc.Node
	name  string
	start time.Time
	steps []step
}

// step waits, and then sends its events in order, repeat times over.
type step struct {
	wait, every  time.Duration
	repeat       int64
	events       []template
	expectations []expectation
}

type loader struct {
	problems rules.Problems
	ruleIDs  []string
}

func load(set *rules.Set, files []rules.File) ([]test, error) {
	l := &loader{}
	for _, rule := range set.Rules() {
		l.ruleIDs = append(l.ruleIDs, rule.ID)
	}
	var tests []test
	for _, file := range files {
		for _, root := range yamldoc.Parse(file.Name, file.Text, nil, &l.problems) {
			f, complete := root.Fields("a test file", "version", "tests")
			f["version"].Whole(1, 1)
			items := f["tests"].Items()
			if complete && len(items) == 0 {
				root.Errorf("the file has no tests")
			}
			for _, n := range items {
				tests = append(tests, l.test(n))
			}
		}
	}
	if len(l.problems) > 0 {
		return nil, l.problems.Sorted()
	}
	return tests, nil
}

func (l *loader) test(n *yamldoc.Node) test {
	before := len(l.problems)
	f, complete := n.Fields("a test", "name", "start", "steps")
	name, _ := f["name"].Text()
	t := test{node: n, name: strings.Join(strings.Fields(name), " "), start: start(f["start"])}
	expectations, span := 0, 0.0
	for _, item := range f["steps"].Items() {
		s := l.step(item)
		t.steps, expectations = append(t.steps, s), expectations+len(s.expectations)
		span += float64(s.wait) + float64(s.every)*float64(s.repeat)
	}
	if expectations == 0 && len(l.problems) == before {
		n.Errorf("the test expects nothing, so it cannot fail; give it steps, and one of them an expect")
	}
	if complete && t.name == "" {
		n.Errorf("the test needs a name")
	}
	if span > float64(maxSpan) {
		n.Errorf("the test spans more than 100 years")
	}
	return t
}

func start(n *yamldoc.Node) time.Time {
	text, ok := n.Text()
	if !ok {
		return defaultStart
	}
	at, err := events.ParseTime(text)
	if err != nil {
		n.Errorf("%v", err)
	} else if at.Year() < firstYear || at.Year() > lastYear {
		n.Errorf("start must be in the years %d to %d", firstYear, lastYear)
	}
	return at
}

func (l *loader) step(n *yamldoc.Node) step {
	f, complete := n.Fields("a step", "wait", "event", "repeat", "every", "expect")
	s := step{repeat: 1, expectations: l.expectations(f["expect"])}
	s.wait, _ = f["wait"].Duration(0, budgets.MaxWindow)
	s.every, _ = f["every"].Duration(0, budgets.MaxWindow)
	if f["repeat"] != nil {
		s.repeat, _ = f["repeat"].Whole(1, maxRepeat)
	}
	for _, item := range f["event"].Items() {
		s.events = append(s.events, l.template(item))
	}
	switch {
	case !complete:
	case len(s.events) == 0 && (f["wait"] == nil || len(f) > 1):
		n.Errorf("the step has no event; only wait can stand alone")
	case f["repeat"] == nil:
		f["every"].Errorf("every goes with repeat, which says how many times")
	}
	return s
}
