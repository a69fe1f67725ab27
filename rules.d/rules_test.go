package rulesd_test

import (
	"testing"

	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

func defaults(t *testing.T, env map[string]string) (*rules.Set, rules.Files) {
	t.Helper()
	files, err := rules.ReadFS(rulesd.FS, ".", "rules.d")
	if err != nil {
		t.Fatal(err)
	}
	set, err := rules.Compile(files.Rules, func(name string) (string, bool) {
		value, found := env[name]
		return value, found
	})
	if err != nil {
		t.Fatal(err)
	}
	if warnings := set.Warnings(); len(warnings) > 0 {
		t.Error(warnings)
	}
	return set, files
}

func TestEveryRuleIsTrippedAndSpared(t *testing.T) {
	set, files := defaults(t, nil)
	report, err := ruletest.Run(set, files.Tests)
	if err != nil {
		t.Fatal(err)
	}
	if report.Failed() > 0 || len(report.Untripped) > 0 || len(report.Unspared) > 0 {
		t.Errorf("\n%s", report)
	}
}

func TestTheEnvironmentSetsFiguresAndTrustedDomains(t *testing.T) {
	set, _ := defaults(t, map[string]string{"WEIR_VM_USD_PER_DAY": "$5", "WEIR_DNS_TRUSTED": "corp.test, lab.test"})
	report, err := ruletest.Run(set, []rules.File{{Name: "env_test.yaml", Text: []byte(`
tests:
- name: the environment is read
  steps:
  - event: {type: model.request, model: {max_output_tokens: 1, cost_usd: 6}}
    expect: {match: {rule: cost-vm, max: 5}}
  - {event: {type: dns.query, dns: {qname: "{random:60}.lab.test"}}, repeat: 100, expect: allow}
`)}})
	if err != nil || report.Failed() > 0 {
		t.Errorf("%v\n%s", err, report)
	}
}
