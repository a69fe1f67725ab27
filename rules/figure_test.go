package rules_test

import (
	"strings"
	"testing"

	"github.com/weir/weir/budgets"
	"github.com/weir/weir/rules"
)

func TestASumMayBeInBytes(t *testing.T) {
	compileSum := func(text string) (*rules.Set, error) {
		rule := "rules: [{id: r, event: net.transfer, action: block, limit: {sum: " + text + ", of: net.sent, window: 1h}}]"
		return rules.Compile([]rules.File{{Name: "r.yaml", Text: []byte(rule)}}, nil)
	}
	for text, want := range map[string]int64{"7B": 7, "2kB": 2000, "50MB": 50e6, "1.5 GB": 15e8, "1KiB": 1 << 10, "3MiB": 3 << 20, "100GiB": 100 << 30, "1TB": 1e12} {
		set, err := compileSum(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got, _ := set.Rules()[0].Limits[0].Max.Constant(); got != want*budgets.Sum.Scale() {
			t.Errorf("%s: got %d units", text, got)
		}
	}
	for _, text := range []string{"50Mb", "50mb", "1KB"} {
		if _, err := compileSum(text); err == nil || !strings.Contains(err.Error(), "not a unit of bytes") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
