package ruletest_test

import (
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/rules"
)

var update = flag.Bool("update", false, "rewrite the last section of each fixture from the actual output")

// A fixture holds test files for testdata/rules.yaml, then a section named
// report or error with what Run gives.
func TestFixtures(t *testing.T) {
	files, err := rules.Read("testdata/rules.yaml")
	if err != nil {
		t.Fatal(err)
	}
	set, err := rules.Compile(files.Rules, nil)
	if err != nil {
		t.Fatal(err)
	}
	paths, err := filepath.Glob("testdata/*.txtar")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no fixtures: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txtar"), func(t *testing.T) {
			archive, err := txtar.ParseFile(path)
			if err != nil {
				t.Fatal(err)
			}
			want := &archive.Files[len(archive.Files)-1]
			var tests []rules.File
			for _, file := range archive.Files[:len(archive.Files)-1] {
				tests = append(tests, rules.File{Name: file.Name, Text: file.Data})
			}
			report, err := ruletest.Run(set, tests)
			kind, got := "report", report.String()
			if err != nil {
				kind, got = "error", err.Error()+"\n"
			}
			if *update && kind == want.Name {
				want.Data = []byte(got)
				if err := os.WriteFile(path, txtar.Format(archive), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if kind != want.Name || got != string(want.Data) {
				t.Errorf("got %s:\n%s\nwant %s:\n%s", kind, got, want.Name, want.Data)
			}
		})
	}
}

func ExampleRun() {
	set, err := rules.Compile([]rules.File{{Name: "web.yaml", Text: []byte(`
rules:
- {id: burst, event: http.request, limit: {count: 3, window: 1m}, action: block}
`)}}, nil)
	if err != nil {
		log.Fatal(err)
	}
	report, err := ruletest.Run(set, []rules.File{{Name: "web_test.yaml", Text: []byte(`
tests:
- name: the fourth request is refused
  steps:
  - {event: {type: http.request}, repeat: 4, every: 1s, expect: {allowed: 3, last: block}}
- name: a slow client passes
  steps:
  - {event: {type: http.request}, repeat: 100, every: 30s, expect: allow}
`)}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(report)
	// Output:
	// ok   web_test.yaml:3: the fourth request is refused
	// ok   web_test.yaml:6: a slow client passes
	// 2 passed, 0 failed
}
