package rulesd_test

import (
	"bytes"
	"io/fs"
	"path"
	"testing"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/ruletest"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

func pack(t *testing.T, name string) rules.Files {
	t.Helper()
	files, err := rules.ReadFS(rulesd.Packs, "packs/"+name, name)
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func runTests(t *testing.T, files rules.Files, env map[string]string) ruletest.Report {
	t.Helper()
	set, err := rules.Compile(files.Rules, func(name string) (string, bool) { return env[name], env[name] != "" })
	if err != nil {
		t.Fatal(err)
	}
	report, err := ruletest.Run(set, files.Tests)
	if err != nil || report.Failed() > 0 || len(set.Warnings()) > 0 {
		t.Errorf("%v\n%v\n%s", err, set.Warnings(), report)
	}
	return report
}

func inline(tests string) []rules.File {
	return []rules.File{{Name: "inline_test.yaml", Text: []byte(tests)}}
}

func TestPacksPassTheirTestsAndDoNotClash(t *testing.T) {
	_, all := defaults(t, nil)
	folders, err := fs.ReadDir(rulesd.Packs, "packs")
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		files := pack(t, folder.Name())
		if report := runTests(t, files, nil); len(report.Untripped) > 0 || len(report.Unspared) > 0 {
			t.Errorf("\n%s", report)
		}
		all.Rules = append(all.Rules, files.Rules...)
	}
	if _, err := rules.Compile(all.Rules, nil); err != nil {
		t.Error(err)
	}
	seen := map[string]bool{}
	for _, file := range all.Rules {
		if seen[path.Base(file.Name)] {
			t.Errorf("weir init would write %s over another file", file.Name)
		}
		seen[path.Base(file.Name)] = true
	}
}

func TestLoginReadsItsVariables(t *testing.T) {
	files := pack(t, "login")
	files.Tests = inline(`
tests:
- name: rates
  steps:
  - {event: {type: http.request, http: {method: POST, path: /api/auth/register}}, repeat: 9, expect: {allowed: 2, retry_after: 1s}}
  - {event: {type: http.request, http: {method: POST, path: /api/ingestion}}, repeat: 9, expect: {allowed: 3, retry_after: 2s}}
  - {event: {type: http.request, http: &login {method: POST, path: /api/auth/login}}, repeat: 30, expect: {allowed: 20, retry_after: 3s}}
- name: a lock that is shorter than the window
  steps:
  - event:
    - &try {type: http.request, labels: {email: a}, http: *login}
    - &fail {type: signal, labels: {email: a}, signal: {name: login.failure}}
  - {wait: 50m, event: [*try, *fail], expect: {matched: [login-lock]}}
  - {event: *try, expect: {retry_after: 10m}}
  - {wait: 10m, event: *try, repeat: 3, expect: {allowed: 2}}
- name: trusted addresses
  steps:
  - event:
    - {type: http.request, client_ip: 192.0.2.1, labels: {email: a}, http: *login}
    - {type: signal, client_ip: 192.0.2.1, labels: {email: a}, signal: {name: login.failure}}
    - {type: http.request, client_ip: 10.1.1.1, http: {method: POST, path: /api/auth/register}}
    - {type: http.request, client_ip: 10.1.1.1, http: {method: POST, path: /api/ingestion}}
    repeat: 30
    expect: {matched: []}
`)
	runTests(t, files, map[string]string{
		"RATE_LIMIT_AUTH_REGISTER": "2:1000", "RATE_LIMIT_INGESTION_SUBMIT": "3:2000", "RATE_LIMIT_AUTH_LOGIN": "20:3000",
		"BRUTE_FORCE_MAX_ATTEMPTS": "2", "BRUTE_FORCE_LOCK_DURATION_MS": "600000", "BRUTE_FORCE_WINDOW_MS": "3600000",
		"TRUSTED_IPS": "192.0.2.1, 10.0.0.0/8",
	})
}

func TestAFloodOfKeysFreesNoGuesser(t *testing.T) {
	files := pack(t, "login")
	files.Rules[0].Text = bytes.ReplaceAll(files.Rules[0].Text, []byte("1_000_000"), []byte("50"))
	files.Tests = inline(`
tests:
- name: flood
  steps:
  - {event: {type: signal, client_ip: 192.0.2.1, labels: {email: a}, signal: {name: login.failure}}, repeat: 5}
  - {event: &b {type: http.request, client_ip: 192.0.2.1, labels: {email: b}, http: &login {method: POST, path: /api/auth/login}}, repeat: 5}
  - wait: 1m
    event:
    - {type: http.request, client_ip: "2001:db8:{i}::1", labels: {email: c}, http: *login}
    - {type: signal, client_ip: "2001:db8:{i}::1", labels: {email: c}, signal: {name: login.failure}}
    repeat: 500
  - {event: *b, expect: {match: {rule: login-attempts, current: 5, key: {"prefix(client_ip, 32, 64)": 192.0.2.1/32, "fold(labels.email.trim())": b}}}}
  - event: {type: http.request, client_ip: 192.0.2.1, labels: {email: a}, http: *login}
    expect: {match: {rule: login-lock, locked: true, key: {"prefix(client_ip, 32, 64)": 192.0.2.1/32, "fold(labels.email.trim())": a}}}
`)
	runTests(t, files, nil)
}

func TestATenantOverridesATier(t *testing.T) {
	files := pack(t, "address-tiers")
	files.Rules = append(files.Rules, rules.File{Name: "mine.yaml", Text: []byte(
		`maps: {tiers: {acme/auth.ipv4_individual.second: 4, acme/auth.ipv4_individual.second_burst: 8}}`)})
	files.Tests = inline(`
tests:
- name: override
  steps:
  - event: {type: http.request, client_ip: 192.0.2.1, labels: {tenant: acme}, http: &login {method: POST, path: /api/auth/login}}
    repeat: 9
    expect: {allowed: 8, retry_after: 250ms}
  - {event: {type: http.request, client_ip: 192.0.2.1, labels: {tenant: other}, http: *login}, repeat: 9, expect: {allowed: 5}}
`)
	runTests(t, files, nil)
}

func TestContainmentReadsItsVariablesAndTheSecretStores(t *testing.T) {
	files := pack(t, "containment")
	files.Tests = inline(`
tests:
- name: stores
  steps:
  - event:
    - {type: http.request, vm: vm-1, http: {method: GET, host: vault.ours.test, path: /v1/secret/data/db}}
    - {type: http.request, vm: vm-2, http: {method: POST, host: secretsmanager.eu-west-1.amazonaws.com}}
    - {type: http.request, vm: vm-3, http: {method: GET, host: acme.vault.azure.net, path: /secrets/db}}
    - {type: http.request, vm: vm-1, http: {method: POST, host: git.ours.test}}
    - {type: dns.query, dns: {qname: www.known.test}}
    expect: allow
  - {event: &post {type: http.request, vm: "vm-{i}", http: {method: POST, host: known.test}}, repeat: 4, expect: {allowed: 1, last: allow}}
  - {wait: 1m, event: *post, repeat: 4, expect: allow}
`)
	runTests(t, files, map[string]string{
		"WEIR_KNOWN_DOMAINS": "ours.test, known.test, amazonaws.com, azure.net", "WEIR_OWN_DOMAINS": "ours.test", "WEIR_SECRET_WITHIN": "1m",
	})
}

func TestContainmentAsksOnceForADomain(t *testing.T) {
	_, files := defaults(t, nil)
	set, err := rules.Compile(append(files.Rules, pack(t, "containment").Rules...), nil)
	if err != nil {
		t.Fatal(err)
	}
	e, err := engine.New(engine.Config{Rules: set})
	if err != nil {
		t.Fatal(err)
	}
	visit := func(vm, host string, want events.Verdict) events.Decision {
		t.Helper()
		d := e.Decide(&events.SecurityEvent{Type: events.HTTPRequest, VM: vm, HTTP: &events.HTTP{Method: "GET", Host: host}})
		if d.Verdict != want {
			t.Fatalf("%s to %s: want %s, got %s", vm, host, want, d.AppendJSON(nil))
		}
		return d
	}
	for _, host := range []string{"example.com", "192.0.2.1", "192.0.2.2", "intranet"} {
		if _, err := e.Approve(visit("a", host, events.Ask).Ask, "someone", 0); err != nil {
			t.Fatal(err)
		}
		visit("a", host, events.Allow)
	}
	visit("a", "www.example.com", events.Allow)
	visit("a", "example.org", events.Ask)
	visit("b", "example.com", events.Ask)
	if d := e.Decide(&events.SecurityEvent{Type: events.DNSQuery, VM: "a", DNS: &events.DNS{QName: "cdn.example.com"}}); !d.Allowed() {
		t.Error(d.Reason)
	}
}
