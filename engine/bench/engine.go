package main

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/google/cel-go/cel"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

func newEngine(files ...rules.File) *engine.Engine {
	return must(engine.New(engine.Config{Rules: must(rules.Compile(files, nil))}))
}

func ruleFile(text string) rules.File { return rules.File{Name: "rules.yaml", Text: []byte(text)} }

// decider decides copies, because the engine writes to the event that it is given.
func decider(eng *engine.Engine, all []*events.SecurityEvent) func(caller, n int) {
	var scratch [callers]struct {
		event events.SecurityEvent
		dns   events.DNS
		http  events.HTTP
		_     [128]byte
	}
	return func(caller, n int) {
		s := &scratch[caller]
		s.event = *all[n%len(all)]
		if s.event.ID = "e"; s.event.DNS != nil {
			s.dns, s.event.DNS = *s.event.DNS, &s.dns
		} else if s.event.HTTP != nil {
			s.http, s.event.HTTP = *s.event.HTTP, &s.http
		}
		if eng.Decide(&s.event).Verdict != events.Allow {
			check(fmt.Errorf("event %d was refused", n))
		}
	}
}

// namingRules each name a host, a domain or a tool, in a match of three terms.
func namingRules(n int) (yaml string, matches []string) {
	var text strings.Builder
	text.WriteString("rules:\n")
	for i := range n {
		match := fmt.Sprintf([]string{
			`http.method == "GET" && http.host == "www.site%d.com" && http.path != "/health"`,
			`http.domain == "site%d.com" && http.port == 443 && profile != "admin"`,
			`mcp.tool == "tool%d" && mcp.server != "safe" && profile != "admin"`,
		}[i%3], i)
		matches = append(matches, match)
		fmt.Fprintf(&text, "  - {id: r%d, event: [http.request, mcp.request], match: '%s', limit: {count: 1e12, window: 1m}, action: block}\n", i, match)
	}
	return text.String(), matches
}

// namedTraffic meets one of the first n rules with each event, from a thousand VMs.
func namedTraffic(n int) (all []*events.SecurityEvent) {
	for i := range max(n, 1000) {
		e := &events.SecurityEvent{Type: events.HTTPRequest, VM: fmt.Sprint("vm-", i%1000), HTTP: &events.HTTP{Method: "GET", Host: fmt.Sprintf("www.site%d.com", i%n), Port: 443, Path: "/"}}
		if i%n%3 == 2 {
			e.Type, e.HTTP, e.MCP = events.MCPRequest, nil, &events.MCP{Server: "files", Tool: fmt.Sprint("tool", i%n)}
		}
		all = append(all, e)
	}
	return all
}

// plainLoop only evaluates the matches, on variables that are ready made.
func plainLoop(matches []string) func(caller, n int) {
	values := map[string]any{
		"http.method": "GET", "http.host": "www.site3.com", "http.domain": "site3.com", "http.path": "/", "http.port": 443,
		"mcp.tool": "", "mcp.server": "", "profile": "default",
	}
	options := []cel.EnvOption{cel.Variable("http.port", cel.IntType)}
	for name := range values {
		if name != "http.port" {
			options = append(options, cel.Variable(name, cel.StringType))
		}
	}
	env, activation := must(cel.NewEnv(options...)), must(cel.NewActivation(values))
	var programs []cel.Program
	for _, match := range matches {
		tree, issues := env.Compile(match)
		check(issues.Err())
		programs = append(programs, must(env.Program(tree, cel.EvalOptions(cel.OptOptimize))))
	}
	return func(int, int) {
		for _, program := range programs {
			_, _, err := program.Eval(activation)
			check(err)
		}
	}
}

func benchRules() {
	few, _ := namingRules(10)
	many, matches := namingRules(1000)
	r := inTurns(rate(1, plainLoop(matches)), rate(1, decider(newEngine(ruleFile(few)), namedTraffic(10))),
		rate(1, decider(newEngine(ruleFile(many)), namedTraffic(10))), rate(1, decider(newEngine(ruleFile(many)), namedTraffic(1000))))
	for i, name := range []string{"plain cel-go loop, 1,000 rules", "Weir, 10 rules", "Weir, 1,000 rules, the same events", "Weir, 1,000 rules, events that meet each in turn"} {
		figure(name, 1e9/r[i], "ns an event")
	}
	atLeast("speed with 1,000 rules / plain loop", r[2]/r[0], 50)
	atMost("cost with 1,000 rules / with 10", r[1]/r[2], 2)
	atLeast("the same, with events that meet each rule", r[3]/r[0], 120)

	many, matches = namingRules(10_000)
	r = inTurns(rate(1, plainLoop(matches)), rate(1, decider(newEngine(ruleFile(many)), namedTraffic(10_000))))
	figure("Weir, 10,000 rules, events that meet each in turn", 1e9/r[1], "ns an event")
	atLeast("speed with 10,000 rules / plain loop", r[1]/r[0], 120)
}

func benchCores() {
	call := decider(newEngine(must(rules.ReadFS(rulesd.FS, ".", "rules.d")).Rules...), traffic())
	onCores := func(n int) func() float64 {
		// Each caller has its own half of the VMs, as a host does.
		side := rate(n, func(caller, i int) { call(caller, caller*vms+i/n%(2*vms/n)) })
		return func() float64 {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(n))
			return side()
		}
	}
	r := inTurns(onCores(1), onCores(2))
	figure("default rules, one core", r[0], "a second")
	figure("default rules, two cores", r[1], "a second")
	atLeast("two cores / one", r[1]/r[0], 1.6)

	noCEL := decider(newEngine(ruleFile(`rules: [{id: r, event: dns.query, per: [vm, dns.domain], action: block,
	    limit: [{count: 1e9, window: 1m}, {distinct: 999, of: dns.subdomain, weight: size(dns.subdomain), window: 1m}]}]`)), traffic())
	atMost("allocations on a known key, under simple rules", testing.AllocsPerRun(1000, func() { noCEL(0, 0) }), 0)
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC() // the first only moves what a sync.Pool holds aside
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func benchMemory() {
	const million = 1_000_000
	addresses := make([]string, million)
	for i := range addresses {
		addresses[i] = fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&255, i&255)
	}
	// filled has that many keys, and its calls visit them in a scattered order.
	filled := func(window string, keys int) func(int, int) {
		eng := newEngine(ruleFile("rules: [{id: r, event: http.request, per: [client_ip], max_keys: 2e6, action: block, limit: {" + window + "}}]"))
		var e events.SecurityEvent
		var body events.HTTP
		call := func(_, n int) {
			e, body = events.SecurityEvent{Type: events.HTTPRequest, ID: "e", ClientIP: addresses[n%keys], HTTP: &body}, events.HTTP{Method: "GET", Host: "app.example.com", Path: "/"}
			if eng.Decide(&e).Verdict != events.Allow {
				check(fmt.Errorf("%s was refused", e.ClientIP))
			}
		}
		for i := range keys {
			call(0, i*7919%keys)
		}
		return call
	}
	for _, kind := range []struct{ name, window string }{
		{"GCRA", "count: 1, window: 1h, burst: 1e9"}, {"fixed", "count: 1e9, window: 1h, fixed: true"}, {"sliding", "count: 1e9, window: 1h"},
	} {
		before := liveHeap()
		large := filled(kind.window, million)
		atMost(kind.name+", bytes a key at a million keys", (liveHeap()-before)/million, 120)
		r := inTurns(rate(1, filled(kind.window, million/10)), rate(1, large))
		figure(kind.name+", a decision at a million keys", 1e9/r[1], "ns")
		atMost(kind.name+", time at a million keys / at 100,000", r[0]/r[1], 1.5)
	}
}
