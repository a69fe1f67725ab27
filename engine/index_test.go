package engine_test

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

var (
	someHosts = []string{"a.test", "x.a.test", "y.x.a.test", "xa.test", "b.test", "test", ""}
	someTools = []string{"read", "read_file", "write", ""}
)

func drawCondition(t *rapid.T, depth int) string {
	pick := func(from ...string) string { return rapid.SampledFrom(from).Draw(t, "choice") }
	if depth > 0 && rapid.IntRange(0, 2).Draw(t, "nest") > 0 {
		a, b := drawCondition(t, depth-1), drawCondition(t, depth-1)
		return fmt.Sprintf(pick("(%s && %s)", "(%s && %s)", "(%s || %s)", "(!%s && %s)", "(%s ? %s : false)"), a, b)
	}
	return "(" + strings.NewReplacer("HOST", pick(someHosts[:6]...), "TOOL", pick(someTools...)).Replace(pick(
		`http.host == "HOST"`, `"HOST" == http.domain`, `http.host != "HOST"`, `http.host in ["HOST", "b.test"]`, `http.host in []`,
		`http.host in lists.hosts`, `under(http.host, lists.hosts)`, `under(http.host, "HOST")`, `under(http.host, ["*.HOST"])`, `under(user, "HOST")`,
		`http.host.endsWith("HOST")`, `"HOST".endsWith(http.host)`, `mcp.tool.startsWith("TOOL")`, `mcp.tool == "TOOL"`, `mcp.tool in [user, "TOOL"]`,
		`has(mcp.tool) == true`, `http.port in lists.ports`, `mcp.tool in lists.empty`, `event.type == "mcp.request"`, `vm == "vm-1"`,
		// These can fail, the last by running past the cost limit.
		`mcp.arguments.x == 1`, `labels.team == "a"`, `1 / http.port == 1`, `lists.many.all(n, n > 0)`,
	)) + ")"
}

// The plain engine has each match inside dyn(), where the index sees nothing, so
// it runs CEL for every rule.
func TestIndexedEngineAgreesWithAPlainLoop(t *testing.T) {
	const header = "lists:\n  hosts: [x.a.test, b.test]\n  ports: [1, 80]\n  empty: []\n  many: [1]\nrules:\n"
	many := "many: [1" + strings.Repeat(", 1", 5100) + "]"
	if checks := flag.Lookup("rapid.checks"); !long && checks.Value.String() == checks.DefValue {
		_ = checks.Value.Set("15")
		t.Cleanup(func() { _ = checks.Value.Set(checks.DefValue) })
	}
	skipped, failures := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		indexed, plain := header, header
		for i := range rapid.IntRange(1, 10).Draw(t, "rules") {
			rest := rapid.SampledFrom([]string{"", ", limit: {count: 2, window: 1h}", ", lock: 1h", ", profiles: [code]", ", corps: [default, b]"}).Draw(t, "rest")
			action := rapid.SampledFrom([]string{"detect", "block"}).Draw(t, "action")
			rule := fmt.Sprintf("  - {id: r%d, event: [http.request, mcp.request], action: %s%s, match: '%%s'}\n", i, action, rest)
			condition := drawCondition(t, 3)
			indexed, plain = indexed+fmt.Sprintf(rule, condition), plain+fmt.Sprintf(rule, "dyn("+condition+")")
		}
		var engines [2]*fixture
		for i, text := range []string{indexed, plain} {
			// The long list takes longer to read than all the rest, so it is there only when used.
			if strings.Contains(text, "lists.many") {
				text = strings.Replace(text, "many: [1]", many, 1)
			}
			set, err := rules.Compile([]rules.File{{Name: "f", Text: []byte(text)}}, nil)
			engines[i] = &fixture{t: t}
			engines[i].must(err)
			engines[i].open(set)
		}
		for range 12 {
			pick := func(from ...string) string { return rapid.SampledFrom(from).Draw(t, "field") }
			text := fmt.Sprintf(`{"id":"e","vm":%q,"profile":%q,"user":%q,`, pick("vm-1", "vm-2"), pick("code", "chat"), pick("a.test", "a..b", "read")) + pick(
				fmt.Sprintf(`"type":"http.request","labels":{"team":"a"},"http":{"host":%q,"port":%s}}`, pick(someHosts...), pick("0", "1", "80")),
				fmt.Sprintf(`"type":"mcp.request","mcp":{"tool":%q,"arguments":%s}}`, pick(someTools...), pick("{}", `{"x":1}`)))
			var got [2]string
			for i, f := range engines {
				ev, err := events.Parse([]byte(text))
				f.must(err)
				d := f.Decide(ev)
				got[i] = string(d.AppendJSON(nil))
				left := len(f.Rules().For(ev, nil)) - len(f.Rules().Candidates(ev, nil))
				if skipped += left; i == 1 && left > 0 {
					t.Fatal("the plain engine left a rule out")
				}
			}
			if failures += strings.Count(got[0], `"error"`); got[0] != got[1] {
				t.Fatalf("%s\n%s\nindexed: %s\nplain:   %s", indexed[len(header):], text, got[0], got[1])
			}
		}
	})
	if skipped < 100 || failures < 100 {
		t.Errorf("the index skipped %d rules and %d failed, which tests too little", skipped, failures)
	}
}
