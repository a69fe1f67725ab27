package rules_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/weir/weir/rules"
)

func names(files rules.Files, err error) string {
	if err != nil {
		return err.Error()
	}
	var all []string
	for _, group := range [][]rules.File{files.Rules, files.Tests} {
		var names []string
		for _, file := range group {
			names = append(names, filepath.ToSlash(file.Name))
		}
		all = append(all, fmt.Sprint(names))
	}
	return strings.Join(all, " ")
}

func folders() fstest.MapFS {
	fsys := fstest.MapFS{}
	for _, name := range []string{
		"d/a.yaml", "d/a_test.yml", "d/B.YML", "d/b_Test.yaml", "d/.hidden.yaml", "d/a.yaml~", "d/#a.yaml", "d/notes.txt",
		"d/sub.yaml/c.yaml", "tests/a_test.yaml", "links/x.txt", "broken/a.yaml",
	} {
		fsys[name] = &fstest.MapFile{Data: []byte(name)}
	}
	return fsys
}

func TestRead(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.CopyFS(".", folders()); err != nil {
		t.Fatal(err)
	}
	for link, target := range map[string]string{"links/l.yaml": "../d/a.yaml", "broken/gone.yaml": "nowhere"} {
		if err := os.Symlink(target, link); err != nil {
			t.Fatal(err)
		}
	}
	for paths, want := range map[string]string{
		"d":                   "[d/B.YML d/a.yaml] [d/a_test.yml d/b_Test.yaml]",
		"d/a.yaml":            "[d/a.yaml] [d/a_test.yml]",
		"d/notes.txt":         "[d/notes.txt] []",
		"links":               "[links/l.yaml] []",
		"d/a.yaml ./d/ links": "[d/a.yaml d/B.YML] [d/a_test.yml d/b_Test.yaml]",
		"d tests":             "tests holds no rule file (*.yaml or *.yml; sub-folders are not searched)",
		"d/a_test.yml":        "d/a_test.yml holds tests, not rules; name its rule file or its folder",
		"missing":             "cannot read rules from missing: no such file or directory",
		"broken":              "cannot read rules from broken/gone.yaml: no such file or directory",
		"":                    "no rule file or folder was given",
	} {
		if got := names(rules.Read(strings.Fields(paths)...)); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", paths, got, want)
		}
	}
}

func TestReadFS(t *testing.T) {
	files, err := rules.ReadFS(folders(), "d", "built-in")
	if got := names(files, err); got != "[built-in/B.YML built-in/a.yaml] [built-in/a_test.yml built-in/b_Test.yaml]" {
		t.Fatal(got)
	}
	if got := string(files.Rules[1].Text); got != "d/a.yaml" {
		t.Errorf("read %q", got)
	}
}
