package e2e

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestARecordingReplaysToTheLiveVerdicts(t *testing.T) {
	s := newSite(t, `
version: 1
rules:
  - {id: paths, event: http.request, limit: {distinct: 3, of: http.path, window: 1h}, action: block}
  - {id: spend, event: [model.request, model.usage], limit: {cost: 5, window: 1h}, action: block}
  - {id: shell, event: mcp.request, match: 'mcp.arguments.command == "ls"', action: ask}
`)
	var live string
	for _, lines := range []string{`
{"type":"http.request","http":{"path":"/%2541"}}
{"type":"http.request","http":{"path":"/A"}}
{"type":"http.request","http":{"path":"/hook/sk-hunter2hunter2"}}
{"type":"http.request","http":{"path":"/hook/sk-hunter3hunter3"}}
{"type":"model.request","model":{"call":"a","cost_usd":4}}`, `
{"type":"model.request","model":{"call":"b","cost_usd":4}}
{"type":"model.usage","model":{"call":"a","cost_usd":1}}
{"type":"model.request","model":{"call":"c","cost_usd":4}}
{"type":"mcp.request","mcp":{"arguments":{"command":"ls"}}}`} {
		d := s.serve("--record", "recording", "--record-size", "1.5MB")
		decided, _, _ := s.try(lines, "decide")
		live += decided
		s.contains(d.api(s.token(), "GET", "/metrics", ""), "weir_record_dropped_total 0")
		d.stop()
	}
	verdicts := regexp.MustCompile(`"event":"\w+","verdict":"\w+"`)
	want, got := verdicts.FindAllString(live, -1), verdicts.FindAllString(s.weir("", "replay", "--json", "recording"), -1)
	if len(want) != 9 || strings.Count(live, `"verdict":"block"`) != 2 || !slices.Equal(got, want) {
		t.Errorf("live:\n%s\nreplayed:\n%s", live, strings.Join(got, "\n"))
	}
}
