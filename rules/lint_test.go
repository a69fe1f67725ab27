package rules_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/weir/weir/rules"
)

func TestWarningsAboutExpressions(t *testing.T) {
	const never = "never true"
	for text, want := range map[string]string{
		`match: 'labels.team == "a"'`:                                         "without labels.team",
		`match: 'has(mcp.arguments.a.b)'`:                                     "without mcp.arguments.a ",
		`per: ['mcp.arguments["path"]']`:                                      "without mcp.arguments.path",
		`match: 'has(labels.a) && labels.b == ""'`:                            "without labels.b",
		`match: 'has(labels.team)', per: [labels.team]`:                       "",
		`match: '"team" in labels && labels["team"] == "a"'`:                  "",
		`match: 'mcp.arguments.?a.b.orValue("") == labels[?"c"].orValue("")'`: "",

		`match: '1 > 2'`: never,
		`match: 'mcp.tool == "a" && mcp.tool in ["b", "c"]'`:  never,
		`match: 'event.type == "dns.query"'`:                  never,
		`match: 'http.port > 443 && http.port <= 443'`:        never,
		`match: 'mcp.tool == "a" || mcp.tool == "b"'`:         "",
		`match: 'http.port >= 443 && http.port <= 443'`:       "",
		`match: 'mcp.tool == "a" && mcp.tool in lists.empty'`: "",
	} {
		file := "lists: {empty: []}\nrules: [{id: r, event: [mcp.request, http.request], action: block, " + text + "}]"
		set, err := rules.Compile([]rules.File{{Name: "f", Text: []byte(file)}}, nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := set.Warnings(); (len(got) == 0) != (want == "") || !strings.Contains(fmt.Sprint(got), want) {
			t.Errorf("%s: got %v, want %q", text, got, want)
		}
	}
}
