package e2e

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheAdaptersServeTheMetricsInTheDocs(t *testing.T) {
	f := newFleet(t, fleetRules)
	host, token := f.host("one", "guests: []", "--http", "0", "--api", "0")
	f.contains(host.lookup("127.0.0.1", "example.org"), "REFUSED")
	f.contains(host.chatToTheEnd(), "403")
	metrics := host.api(token, "GET", "/metrics", "")
	f.contains(metrics, "\nweir_dns_refused_total 1\n", "\nweir_model_refused_total 1\n", "\nweir_http_model_refused_total 0\n")

	lastCell, name := regexp.MustCompile(`(?m)\|[^|\n]*\|$`), regexp.MustCompile("`(\\w+)`")
	for page, prefix := range map[string]string{"dns.md": "weir_dns_", "http.md": "weir_http_", "models.md": "weir_model_"} {
		text, err := os.ReadFile("../../../../docs/guides/" + page)
		f.must(err)
		_, table, _ := strings.Cut(string(text), "| Metric |\n")
		table, _, _ = strings.Cut(table, "\n\n")
		names := name.FindAllStringSubmatch(strings.Join(lastCell.FindAllString(table, -1), ""), -1)
		if len(names) == 0 {
			t.Errorf("%s has no table of metrics", page)
		}
		for _, match := range names {
			if !strings.Contains(metrics, "\n"+prefix+match[1]+" ") {
				t.Errorf("%s names %s%s, which is not served", page, prefix, match[1])
			}
		}
	}
}
