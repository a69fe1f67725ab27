package ruletest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir/weir/rules"
)

// FuzzLoad checks that a test file gives tests, or an error that names it.
func FuzzLoad(f *testing.F) {
	read := func(path string) []byte {
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		return text
	}
	var files []rules.File
	paths, _ := filepath.Glob("../../rules.d/*.yaml")
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.yaml") {
			f.Add(read(path))
		} else {
			files = append(files, rules.File{Name: path, Text: read(path)})
		}
	}
	set, err := rules.Compile(files, nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		tests, err := load(set, []rules.File{{Name: "the-file", Text: text}})
		if err != nil && !strings.HasPrefix(err.Error(), "the-file:") {
			t.Errorf("the error does not name the file: %v", err)
		}
		for _, test := range tests {
			if len(test.steps) == 0 {
				t.Errorf("the test %q has no steps", test.name)
			}
		}
	})
}
