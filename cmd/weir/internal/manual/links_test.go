package manual_test

import (
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const index = "docs/README.md"

var (
	codeSpan = regexp.MustCompile("`[^`\n]*`")
	// An inline link or image, a link definition, or an HTML attribute.
	linkTarget = regexp.MustCompile(`(?m)(?:\]\(|^\[[^\]]+\]: *|(?:href|src)=")([^\s)"]*)`)
	heading    = regexp.MustCompile(`(?m)^#+ +(.*?) *$`)
	notInSlug  = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
	mention    = regexp.MustCompile(`\b(docs/[\w/.-]+\.md)(?:#([\w-]+))?`)
)

// A link is a place that names a file of the repository, or a heading in one.
type link struct {
	from         string
	line         int
	file, anchor string
}

// links returns the page's relative links.
func (p page) links(t *testing.T) []link {
	t.Helper()
	var links []link
	prose := codeSpan.ReplaceAllString(p.prose, "")
	for _, at := range linkTarget.FindAllStringSubmatchIndex(prose, -1) {
		l := link{from: p.name, line: lineAt(prose, at[0]), file: p.name}
		target, err := url.Parse(prose[at[2]:at[3]])
		if err != nil {
			t.Errorf("%s:%d: %v", l.from, l.line, err)
			continue
		}
		if target.IsAbs() {
			continue
		}
		if l.anchor = target.Fragment; target.Path != "" {
			l.file = path.Join(path.Dir(p.name), target.Path)
		}
		links = append(links, l)
	}
	return links
}

// anchors returns the names that GitHub gives to the page's headings.
func (p page) anchors() []string {
	var anchors []string
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(p.prose, -1) {
		slug := strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		if seen[slug]++; seen[slug] > 1 {
			slug = fmt.Sprintf("%s-%d", slug, seen[slug]-1)
		}
		anchors = append(anchors, slug)
	}
	return anchors
}

// mentions returns the pages that code, configuration and scripts name by path.
func mentions(t *testing.T, files fs.FS) []link {
	t.Helper()
	var links []link
	walk(t, files, func(name string) bool {
		switch {
		case strings.HasPrefix(name, "testdata/format-"): // Written by a release, and never changed.
			return false
		case strings.HasPrefix(name, "cmd/weir/internal/manual/"): // Broken on purpose.
			return false
		case strings.HasPrefix(name, ".ci/"), name == "Makefile":
			return true
		}
		return slices.Contains([]string{".go", ".yaml", ".yml", ".sh", ".py", ".js", ".txt", ".txtar", ".conf"}, path.Ext(name))
	}, func(name, text string) {
		for _, at := range mention.FindAllStringIndex(text, -1) {
			file, anchor, _ := strings.Cut(text[at[0]:at[1]], "#")
			links = append(links, link{from: name, line: lineAt(text, at[0]), file: file, anchor: anchor})
		}
	})
	return links
}

func linkProblems(t *testing.T, files fs.FS) (problems []string) {
	t.Helper()
	pages, links := readManual(t, files), mentions(t, files)
	anchors := map[string][]string{}
	for _, p := range pages {
		anchors[p.name] = p.anchors()
		links = append(links, p.links(t)...)
	}
	listed := map[string]bool{"README.md": true, index: true}
	for _, l := range links {
		if _, err := fs.Stat(files, l.file); err != nil {
			problems = append(problems, fmt.Sprintf("%s:%d: there is no %s", l.from, l.line, l.file))
		} else if l.anchor != "" && !slices.Contains(anchors[l.file], l.anchor) {
			problems = append(problems, fmt.Sprintf("%s:%d: %s has no heading #%s", l.from, l.line, l.file, l.anchor))
		}
		if l.from == index {
			listed[l.file] = true
		}
	}
	for _, p := range pages {
		if !listed[p.name] {
			problems = append(problems, fmt.Sprintf("%s is not listed in %s", p.name, index))
		}
	}
	return problems
}

func TestLinks(t *testing.T) {
	for _, problem := range linkProblems(t, repository) {
		t.Error(problem)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	got := linkProblems(t, fstest.MapFS{
		"README.md":      {Data: []byte("[a](docs/a/a.md#the-x_y-key-1) [web](https://example.org/no.md) `[code](no.md)`\n![b](no.png)\n")},
		index:            {Data: []byte("[a](a/a.md#comment)\n\n[b]: b.md\n")},
		"docs/a/a.md":    {Data: []byte("# The `x_y` key?\n## The x_y key\n```sh\n# comment\n```\n[up](../README.md) [here](#gone)\n")},
		"docs/orphan.md": {},
		"main.go":        {Data: []byte("// See docs/a/a.md,\n// and docs/a.md.\n")},
	})
	want := []string{
		"main.go:2: there is no docs/a.md",
		"README.md:2: there is no no.png",
		"docs/README.md:1: docs/a/a.md has no heading #comment",
		"docs/README.md:3: there is no docs/b.md",
		"docs/a/a.md:6: docs/a/a.md has no heading #gone",
		"docs/orphan.md is not listed in docs/README.md",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
