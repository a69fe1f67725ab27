package rules_test

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/weir/weir/rules"
)

var update = flag.Bool("update", false, "rewrite the last section of each fixture from the actual output")

// A fixture holds rule files, then a section named errors or warnings with all
// that Compile says of them.
func TestWordingOfProblems(t *testing.T) {
	paths, err := filepath.Glob("testdata/problems/*.txtar")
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
			var files []rules.File
			for _, file := range archive.Files[:len(archive.Files)-1] {
				files = append(files, rules.File{Name: file.Name, Text: file.Data})
			}
			set, err := rules.Compile(files, environment("SET=a long value from the environment", "WORD=many"))
			kind, got := "errors", err
			if err == nil {
				kind, got = "warnings", set.Warnings()
			}
			if kind != want.Name {
				t.Fatalf("got %s, want %s:\n%v", kind, want.Name, got)
			}
			if *update {
				want.Data = []byte(got.Error() + "\n")
				if err := os.WriteFile(path, txtar.Format(archive), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			if got.Error()+"\n" != string(want.Data) {
				t.Errorf("got:\n%v\nwant:\n%s", got, want.Data)
			}
		})
	}
}

func environment(pairs ...string) func(string) (string, bool) {
	return func(name string) (string, bool) {
		for _, pair := range pairs {
			if value, found := strings.CutPrefix(pair, name+"="); found {
				return value, true
			}
		}
		return "", false
	}
}
