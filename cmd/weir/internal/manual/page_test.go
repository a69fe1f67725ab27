// Package manual_test checks the README and the pages under docs: that their
// links lead somewhere, and that their YAML examples work.
package manual_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

var repository = os.DirFS("../../../..")

// A page is a Markdown file, split into its fenced blocks and the rest.
type page struct {
	name string
	// prose has the lines of the blocks left empty, so it keeps the file's line numbers.
	prose  string
	blocks []block
}

type block struct {
	language string
	line     int // of the opening fence
	text     string
}

var openingFence = regexp.MustCompile("^( *)(```+|~~~+) *([^` ]*)[^`]*$")

func parsePage(t *testing.T, name, text string) page {
	t.Helper()
	p := page{name: name}
	var indent, fence string
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		switch opening := openingFence.FindStringSubmatch(line); {
		case fence == "" && opening == nil:
			continue
		case fence == "":
			indent, fence = opening[1], opening[2]
			p.blocks = append(p.blocks, block{language: strings.ToLower(opening[3]), line: i + 1})
		case strings.TrimSpace(line) == fence:
			fence = ""
		default:
			p.blocks[len(p.blocks)-1].text += strings.TrimPrefix(line, indent) + "\n"
		}
		lines[i] = ""
	}
	if fence != "" {
		t.Errorf("%s:%d: the block is never closed", name, p.blocks[len(p.blocks)-1].line)
	}
	p.prose = strings.Join(lines, "\n")
	return p
}

// readManual returns the README and every page under docs.
func readManual(t *testing.T, files fs.FS) []page {
	t.Helper()
	var pages []page
	walk(t, files, func(name string) bool {
		return name == "README.md" || strings.HasPrefix(name, "docs/") && path.Ext(name) == ".md"
	}, func(name, text string) {
		pages = append(pages, parsePage(t, name, text))
	})
	if len(pages) < 2 {
		t.Fatalf("found %d pages, want the README and those under docs", len(pages))
	}
	return pages
}

// walk visits each regular file that wanted picks.
func walk(t *testing.T, files fs.FS, wanted func(name string) bool, visit func(name, text string)) {
	t.Helper()
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == ".git" || name == "dist"):
			return fs.SkipDir
		case !entry.Type().IsRegular() || !wanted(name):
			return nil
		}
		text, err := fs.ReadFile(files, name)
		visit(name, string(text))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

// lineAt returns the number of the line that has the byte at offset.
func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
