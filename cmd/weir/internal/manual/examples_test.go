package manual_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/weir/weir/adapters/guests"
	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/rules"
)

var (
	ruleFile   = regexp.MustCompile(`(?m)^rules:`)
	dataFile   = regexp.MustCompile(`(?m)^(lists|maps):`)
	ruleList   = regexp.MustCompile(`\A(#.*\n)* *- \{?id:`)
	testFile   = regexp.MustCompile(`(?m)^tests:`)
	guestsFile = regexp.MustCompile(`(?m)^guests:`)
	pricesFile = regexp.MustCompile(`(?m)^(models|fallback):`)
)

// checkExamples gives each YAML block of a page to the code that reads such a
// file. Rules must compile without a warning, and rule tests must pass against
// the rules before them. A block of no known kind is an error.
func checkExamples(p page) (checked int, err error) {
	var set *rules.Set
	var problems []error
	for _, b := range p.blocks {
		if b.language != "yaml" && b.language != "yml" {
			if ruleFile.MatchString(b.text) || ruleList.MatchString(b.text) || testFile.MatchString(b.text) {
				problems = append(problems, fmt.Errorf("%s:%d: mark this block as yaml, so that it is checked", p.name, b.line))
			}
			continue
		}
		// Blank lines in front make a problem's line that of the page.
		padding := strings.Repeat("\n", b.line-1)
		text := padding + "\n" + b.text
		var err error
		switch {
		case testFile.MatchString(b.text):
			err = runTests(set, rules.File{Name: p.name, Text: []byte(text)})
		case ruleFile.MatchString(b.text):
			set, err = compile(p.name, text)
		case dataFile.MatchString(b.text): // Meant for use beside rules; alone it would draw a warning.
			_, err = compile(p.name, text+"rules: [{id: any, event: signal, action: detect}]\n")
		case ruleList.MatchString(b.text):
			set, err = compile(p.name, padding+"rules:\n"+b.text)
		case guestsFile.MatchString(b.text):
			err = new(guests.Map).Load(p.name, strings.NewReader(text), "default")
		case pricesFile.MatchString(b.text):
			_, err = prices.Default().WithOverrides(p.name, strings.NewReader(text))
		default:
			err = fmt.Errorf("%s:%d: this YAML is not rules, rule tests, guests or prices; complete it, or add its kind to checkExamples", p.name, b.line)
		}
		problems = append(problems, err)
		checked++
	}
	return checked, errors.Join(problems...)
}

func compile(name, text string) (*rules.Set, error) {
	set, err := rules.Compile([]rules.File{{Name: name, Text: []byte(text)}}, nil)
	if err == nil && len(set.Warnings()) > 0 {
		err = set.Warnings()
	}
	return set, err
}

func runTests(set *rules.Set, file rules.File) error {
	if set == nil {
		return fmt.Errorf("%s has rule tests with no working rules before them", file.Name)
	}
	report, err := ruletest.Run(set, []rules.File{file})
	if err == nil && report.Failed() > 0 {
		err = fmt.Errorf("%s", report)
	}
	return err
}

func TestExamples(t *testing.T) {
	total := 0
	for _, p := range readManual(t, repository) {
		checked, err := checkExamples(p)
		if err != nil {
			t.Error(err)
		}
		total += checked
	}
	if total == 0 {
		t.Error("the manual has no examples")
	}
}

func TestBrokenExamplesAreFound(t *testing.T) {
	yaml := func(text string) string { return "```yaml\n" + text + "\n```\n" }
	blockAll := yaml("- {id: a, event: dns.query, action: block}")
	for name, c := range map[string]struct{ page, want string }{
		"rule file":    {yaml("rules:\n- {id: a, event: dns.query, match: dns.qnam == 'a', action: block}"), "a.md:3:"},
		"rule list":    {yaml("- {id: a, event: dns.query, action: blok}"), "blok"},
		"maps alone":   {yaml("maps: {a: [1]}"), "a.md:2:"},
		"in a list":    {"1. Save:\n   ```yaml\n   - {id: a, event: dns.query, action: blok}\n   ```\n", "a.md:3:"},
		"warning":      {yaml(`- {id: a, event: http.request, match: http.method == "get", action: block}`), "a.md:2:"},
		"failing test": {blockAll + yaml("tests:\n- name: wrong\n  steps:\n  - {event: {type: dns.query, dns: {qname: a.test}}, expect: allow}"), "FAIL"},
		"test alone":   {yaml("tests: []"), "no working rules"},
		"guests":       {yaml("guests:\n- {vm: a, source: nowhere}"), "nowhere"},
		"prices":       {yaml("fallback: {inptu: 1}"), "inptu"},
		"unknown kind": {yaml("limit: {count: 1}"), "is not rules"},
		"unmarked":     {"```\nrules: []\n```\n", "mark this block"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := checkExamples(parsePage(t, "a.md", c.page)); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want an error with %q", err, c.want)
			}
		})
	}
}
