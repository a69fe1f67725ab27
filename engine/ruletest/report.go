package ruletest

import (
	"fmt"
	"strings"

	"github.com/weir/weir/rules/yamldoc"
)

// Report is the outcome of a run.
type Report struct {
	Results []Result `json:"results"`
	// Untripped holds the ids of the rules that match in no passing test. A
	// warning or an evaluation error does not count as a match.
	Untripped []string `json:"untripped,omitempty"`
	// Unspared holds the ids of the rules for which no passing test sends events
	// of their type and scope without tripping them.
	Unspared []string `json:"unspared,omitempty"`
}

// Result is the outcome of one test. It passed if it has no failures.
type Result struct {
	File     string    `json:"file"`
	Line     int       `json:"line"`
	Name     string    `json:"name"`
	Failures []Failure `json:"failures,omitempty"`
}

// Failure is one expectation that did not hold.
type Failure struct {
	Line     int    `json:"line"`
	Expected string `json:"expected"`
	Actual   string `json:"actual"`
}

func failure(at *yamldoc.Node, expected, actual string) Failure {
	return Failure{Line: at.Problem(-1, "").Line, Expected: expected, Actual: actual}
}

// Failed is the number of tests that failed.
func (r Report) Failed() int {
	failed := 0
	for _, result := range r.Results {
		if len(result.Failures) > 0 {
			failed++
		}
	}
	return failed
}

// String is the report for a person: a line for each test, expected beside
// actual for each failure, the rules that lack tests, and the totals. It ends
// with a line break.
func (r Report) String() string {
	var out strings.Builder
	for _, result := range r.Results {
		status := "ok  "
		if len(result.Failures) > 0 {
			status = "FAIL"
		}
		fmt.Fprintf(&out, "%s %s:%d: %s\n", status, result.File, result.Line, result.Name)
		for _, f := range result.Failures {
			fmt.Fprintf(&out, "     %s:%d:\n       expected  %s\n       actual    %s\n", result.File, f.Line, f.Expected, f.Actual)
		}
	}
	if len(r.Untripped) > 0 {
		fmt.Fprintf(&out, "no passing test trips: %s\n", strings.Join(r.Untripped, ", "))
	}
	if len(r.Unspared) > 0 {
		fmt.Fprintf(&out, "no passing test stays clear of: %s\n", strings.Join(r.Unspared, ", "))
	}
	fmt.Fprintf(&out, "%d passed, %d failed\n", len(r.Results)-r.Failed(), r.Failed())
	return out.String()
}
