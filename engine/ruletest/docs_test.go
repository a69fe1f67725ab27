package ruletest_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/rules"
)

var (
	yamlBlock = regexp.MustCompile("(?ms)^```ya?ml\n(.*?)^```")
	ruleBlock = regexp.MustCompile(`(?m)^(rules|lists):`)
	testBlock = regexp.MustCompile(`(?m)^tests:`)
	bareRules = regexp.MustCompile(`^\s*- (id:|\{id:)`)
)

// Every rule example in the docs must compile without a warning, and every test
// example must pass against the rule example before it.
func TestExamplesInTheDocs(t *testing.T) {
	var pages []string
	for _, pattern := range []string{"../../*.md", "../../docs/*.md", "../../docs/*/*.md"} {
		found, err := filepath.Glob(pattern)
		if err != nil {
			t.Fatal(err)
		}
		pages = append(pages, found...)
	}
	examples := 0
	for _, page := range pages {
		data, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		examples += checkExamples(t, page, string(data))
	}
	if examples == 0 {
		t.Error("the docs have no examples")
	}
}

func checkExamples(t *testing.T, page, text string) (examples int) {
	var set *rules.Set
	for _, at := range yamlBlock.FindAllStringSubmatchIndex(text, -1) {
		// Blank lines in front make a problem's line that of the page.
		block, padding := text[at[2]:at[3]], strings.Repeat("\n", strings.Count(text[:at[2]], "\n")-1)
		if bareRules.MatchString(block) {
			padding += "rules:"
		}
		files := []rules.File{{Name: page, Text: []byte(padding + "\n" + block)}}
		var err error
		switch {
		case ruleBlock.MatchString(block) || bareRules.MatchString(block):
			if set, err = rules.Compile(files, nil); err != nil {
				t.Error(err)
			} else if warnings := set.Warnings(); len(warnings) > 0 {
				t.Error(warnings)
			}
		case !testBlock.MatchString(block):
			continue
		case set == nil:
			t.Errorf("%s has a test example with no working rule example before it", page)
		default:
			if report, err := ruletest.Run(set, files); err != nil || report.Failed() > 0 {
				t.Errorf("%v\n%s", err, report)
			}
		}
		examples++
	}
	return examples
}
