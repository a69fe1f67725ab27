package ruletest_test

import (
	"strings"
	"testing"

	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/rules"
)

func TestResponsesAndLevels(t *testing.T) {
	set, err := rules.Compile([]rules.File{{Name: "r.yaml", Text: []byte(`rules:
  - {id: r, event: signal, limit: {name: own, rate: 1/h, report: true}, action: block,
     response: {status: 428, body: wait, headers: {X-Level: "{limit}"}}}`)}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	for expect, want := range map[string]string{
		"response: {status: 428, body: wait, headers: {x-level: own}}": "1 passed",
		"levels: {r/own: 1}":                  "1 passed",
		"response: {status: 429}":             `status: "428"`,
		"response: {body: wai}":               `body: "wait"`,
		"response: {headers: {X-Other: own}}": "1 failed",
		"response: none":                      "1 failed",
		"levels: {r/own: 2}":                  `{r/own: "1"}`,
		"levels: {r: 1}":                      "1 failed",
		"levels: {s/own: 1}":                  `unknown rule "s"`,
		"levels: {}":                          "names no counter",
		"response: {}":                        "response is empty",
		"response: 428":                       "response is none, or",
	} {
		text := "tests: [{name: t, steps: [{event: {type: signal}, repeat: 2, expect: {" + expect + "}}]}]"
		report, err := ruletest.Run(set, []rules.File{{Name: "r_test.yaml", Text: []byte(text)}})
		got := report.String()
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: want %s in:\n%s", expect, want, got)
		}
	}
}
