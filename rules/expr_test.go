package rules_test

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/weir/weir/events"
	"github.com/weir/weir/rules"
)

func compile(t testing.TB, text string, env ...string) *rules.Set {
	t.Helper()
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(text)}}, environment(env...))
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// expression compiles source in a rule that may read every body.
func expression(t testing.TB, source string) *rules.Expr {
	t.Helper()
	return compile(t, fmt.Sprintf(`
lists:
  hosts: [example.org, "*.below.test", .dotted.test, BÜCHER.test.]
  a-b: [x, y]
  ports: [80, 443]
  ratios: [0.5, 2]
  ids: ["1", "2"]
  none: []
  nets: [10.0.0.0/8, 192.0.2.7, "2001:db8::/32", "::ffff:172.16.0.0/108"]
rules:
  - id: r
    event: [dns.query, http.request, ws.message, net.transfer, mcp.request, model.request, plugin.call, signal]
    per: %q
    action: block`, source)).Rules()[0].Per[0]
}

func event(t testing.TB, text string) *events.SecurityEvent {
	t.Helper()
	e, err := events.Parse([]byte(text))
	if err == nil {
		err = e.Normalize()
	}
	if err != nil {
		t.Fatal(err)
	}
	return e
}

const (
	request = `{"type":"http.request","time":"2026-01-05T10:00:00Z","vm":"é1","client_ip":"10.1.2.3","labels":{"team":"a"},
		"http":{"host":"API.example.org:443","path":"/hunter2","bytes":7}}`
	toolCall = `{"type":"mcp.request","mcp":{"tool":"put",
		"arguments":{"z":[1,2.5,null,"q\""],"a":{"y":true,"x":1e3},"port":443,"token":"hunter2 ("}}}`
)

func TestText(t *testing.T) {
	for text, cases := range map[string]map[string]string{
		request: {
			`vm`: "é1", `size(vm)`: "2", `vm.size() + 0`: "2", `http.port`: "443", `http.bytes * 2`: "14",
			`event.type`: "http.request", `event.time`: "2026-01-05T10:00:00Z", `event.time.getHours()`: "10",
			`dns.qname`: "", `model.cost_usd`: "0", `mcp.arguments`: "{}", `labels`: `{"team":"a"}`,
			`has(http.host)`: "true", `has(http.query)`: "false", `has(dns.qname)`: "false", `has(labels.x)`: "false",
			`labels.?x.orValue("none")`: "none", `labels.?x`: "", `labels.?team`: "a", `http.?query.orValue("q")`: "q",
			`http.bytes > 6.5`: "true", `math.greatest(0, http.bytes - 24)`: "0", `http.path.upperAscii()`: "/HUNTER2",
			`["x"].exists(vm, vm == "x")`: "true",

			`"x" in lists["a-b"]`: "true", `vm in lists["a-b"]`: "false", `http.port in lists.ports`: "true",
			`2.0 in lists.ratios`: "true", `"1" in lists.ids`: "true", `vm in lists.none`: "false",
			`lists.ports`: "[80,443]", `lists.ports[1]`: "443", `lists.hosts.exists(h, http.host.endsWith(h))`: "true",
			`sets.intersects(["y"], lists["a-b"])`: "true", `sets.contains(lists["a-b"], ["x", "z"])`: "false",
			`sets.equivalent(["y", "x"], lists["a-b"])`: "true",

			`under(http.host, "EXAMPLE.org.")`: "true", `under(http.host, "ample.org")`: "false",
			`under(http.host, lists.hosts)`: "true", `under("example.org:80", lists.hosts)`: "true",
			`under("below.test", lists.hosts)`: "false", `under("a.below.test", lists.hosts)`: "true",
			`under("dotted.test", lists.hosts)`: "true", `under("x.xn--bcher-kva.test", lists.hosts)`: "true",
			`under(http.host, http.domain)`: "true", `under(http.host, user)`: "false", `under(user, lists.hosts)`: "false",
			`under(http.host, ["a.test", http.domain])`: "true", `under(http.host, vm == "" ? lists.ids : lists.hosts)`: "true",

			`in_cidr(client_ip, "10.0.0.0/8")`: "true", `in_cidr(client_ip, "10.1.2.4")`: "false",
			`in_cidr("192.0.2.7", lists.nets)`: "true", `in_cidr("2001:db8::1", lists.nets)`: "true",
			`in_cidr("172.16.3.4", lists.nets)`: "true", `in_cidr("::ffff:10.0.0.1", lists.nets)`: "true",
			`in_cidr(user, ["0.0.0.0/0", "::/0"])`: "false", `in_cidr(http.host, lists.nets)`: "false",
			`prefix(client_ip, 24)`: "10.1.2.0/24", `prefix(client_ip, 64)`: "10.1.2.3/32", `prefix(user, 8)`: "",
			`prefix("2001:db8:1:2::3", 24, 48)`:                                     "2001:db8:1::/48",
			`[is_ipv4(client_ip), is_ipv6(client_ip), is_ipv6("::1"), is_ipv4("")]`: "[true,false,true,false]",
			`fold("ZOË\u212Aſ")`:                                                    "zoëks",
			`[entropy(""), entropy("aaaa"), entropy("abcd")]`:                       "[0,0,2]", `http.host.matches("^a" + "pi")`: "true",
		},
		toolCall: {
			`mcp.arguments.z`: `[1,2.5,null,"q\""]`, `mcp.arguments.a`: `{"x":1000,"y":true}`,
			`mcp.arguments.port`: "443", `mcp.arguments.port in lists.ports`: "true", `mcp.arguments.z[2]`: "null",
		},
		// In a DNS name, a colon starts no port.
		`{"type":"dns.query","dns":{"qname":"secret.example.org:80"}}`: {`under(dns.qname, lists.hosts)`: "false"},
		`{"type":"dns.query","dns":{"qname":"a:b.example.org"}}`:       {`under(dns.qname, lists.hosts)`: "true"},
		`{"type":"model.request","model":{"cost_usd":0.25}}`:           {`model.cost_usd`: "0.25", `model.cost_usd < 1`: "true"},
	} {
		for source, want := range cases {
			if got, err := expression(t, source).Text(event(t, text)); err != nil || got != want {
				t.Errorf("%s = %q, %v; want %q", source, got, err, want)
			}
		}
	}
}

// A field that is added to an event must be added to the table of fields too.
func TestEveryFieldOfAnEventCanBeRead(t *testing.T) {
	jsonName := func(f reflect.StructField) string { return strings.Split(f.Tag.Get("json"), ",")[0] }
	var names []string
	for f := range reflect.TypeFor[events.SecurityEvent]().Fields() {
		switch name := jsonName(f); {
		case f.Type.Kind() == reflect.Pointer:
			for inner := range f.Type.Elem().Fields() {
				// These only tell the engine how to go about an event.
				if inner.IsExported() && !slices.Contains([]string{"parts", "unsized", "raw_path", "body", "least_output_tokens", "can_wait", "open_tool_uses", "least_tool_uses"}, jsonName(inner)) {
					names = append(names, name+"."+jsonName(inner))
				}
			}
		case name == "type" || name == "time":
			names = append(names, "event."+name)
		default:
			names = append(names, name)
		}
	}
	e := event(t, request)
	for _, name := range names {
		direct, err := expression(t, name).Text(e)
		viaCEL, errCEL := expression(t, "dyn("+name+")").Text(e)
		if err != nil || errCEL != nil || direct != viaCEL {
			t.Errorf("%s is %q (%v) directly and %q (%v) through CEL", name, direct, err, viaCEL, errCEL)
		}
	}
}

func TestUnits(t *testing.T) {
	e := event(t, request)
	for source, want := range map[string]int64{
		`http.bytes`: 7e6, `0.1 + 0.2`: 300_000, `0.0000015`: 2, `1e-12`: 1, `0.0`: 0, `3u`: 3e6,
		`9000000000000000000`: 1 << 62, `1e300`: 1 << 62, `1.0 / 0.0`: 1 << 62,
	} {
		if got, err := expression(t, source).Units(e, 1e6); err != nil || got != want {
			t.Errorf("%s = %d, %v; want %d", source, got, err, want)
		}
	}
	for _, source := range []string{`-1`, `-0.5`, `0.0 / 0.0`, `vm`, `labels.x`, `1 / (http.bytes - 7)`} {
		if got, err := expression(t, source).Units(e, 1); err == nil {
			t.Errorf("%s = %d, want an error", source, got)
		}
	}
	if _, err := expression(t, `signal.value`).Units(&events.SecurityEvent{Signal: &events.Signal{Value: math.NaN()}}, 1); err == nil {
		t.Error("NaN is a quantity")
	}
}

func TestBool(t *testing.T) {
	if holds, err := (*rules.Expr)(nil).Bool(event(t, request)); !holds || err != nil {
		t.Errorf("a nil Expr = %v, %v", holds, err)
	}
	for source, want := range map[string]string{
		`mcp.arguments.region == "eu"`: "no such key: region",
		`mcp.arguments.port`:           "the result is a double, not true or false",
	} {
		if _, err := expression(t, source).Bool(event(t, toolCall)); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", source, err, want)
		}
	}
}

func TestErrorsQuoteNoSecret(t *testing.T) {
	for _, source := range []string{
		`labels[mcp.arguments.token]`, `timestamp(mcp.arguments.token)`, `duration(mcp.arguments.token)`, `int(mcp.arguments.token)`,
		`vm.matches(mcp.arguments.token)`, `prefix(mcp.arguments.token, 8)`, `in_cidr(vm, mcp.arguments.token)`,
		`under(mcp.arguments.token + "..x", "a.test")`, `event.time.getHours(mcp.arguments.token)`,
	} {
		if _, err := expression(t, source).Text(event(t, toolCall)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", source, err)
		}
	}
}

func TestSensitive(t *testing.T) {
	for source, want := range map[string]bool{
		`vm + http.host + mcp.tool`: false, `size(http.path)`: true, `http.?query`: true,
		`labels.team`: true, `credential`: true, `mcp.arguments.exists(k, k == "a")`: true,
	} {
		if got := expression(t, source).Sensitive(); got != want {
			t.Errorf("%s: got %v", source, got)
		}
	}
}

func TestCostlyExpressionsAreStopped(t *testing.T) {
	e := event(t, fmt.Sprintf(`{"type":"mcp.request","mcp":{"arguments":{"a":[%s0],"s":%q,"p":"(a{100}){10}b"}}}`,
		strings.Repeat("1,", 100_000), strings.Repeat("a", 500_000)))
	for _, source := range []string{
		`mcp.arguments.a.all(x, mcp.arguments.a.all(y, y < 2))`, `mcp.arguments.a.map(x, x)`, `mcp.arguments.a.filter(x, x > 5)`,
		`mcp.arguments.a.exists_one(x, x > 5)`, `mcp.arguments.a.exists(x, 7 in mcp.arguments.a)`,
		`mcp.arguments.a.all(x, size(mcp.arguments.s) > 0)`,
		`sets.contains(mcp.arguments.a, mcp.arguments.a)`, `mcp.arguments.s.matches(mcp.arguments.p)`,
	} {
		t.Run(source, func(t *testing.T) {
			if _, err := expression(t, source).Text(e); err == nil || !strings.Contains(err.Error(), "too much") {
				t.Errorf("got %v", err)
			}
		})
	}
	if got, err := expression(t, `mcp.arguments.exists(k, k == "s" && mcp.arguments[k].matches("^a+$"))`).Bool(e); !got || err != nil {
		t.Errorf("a linear expression = %v, %v", got, err)
	}
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	set := compile(t, `rules: [{id: r, event: http.request, per: [vm, http.host], action: block,
  limit: [{sum: 5, of: http.bytes, window: 1m}, {sum: 5, of: size(http.path), window: 1h}]}]`)
	e, buf := event(t, request), make([]*rules.Rule, 0, 4)
	var total int64
	allocations := testing.AllocsPerRun(100, func() {
		for _, l := range set.For(e, buf)[0].Limits {
			host, _ := l.Per[1].Text(e)
			amount, _ := l.Of.Units(e, 1)
			most, _ := l.Max.Units(e)
			total += int64(len(host)) + amount + most
		}
	})
	if allocations != 0 || total == 0 {
		t.Errorf("%v allocations, total %d", allocations, total)
	}
}

func BenchmarkBool(b *testing.B) {
	e := event(b, request)
	for _, source := range []string{`http.host == "a.test"`, `http.host in lists["a-b"]`, `!under(http.host, lists.hosts)`} {
		x := expression(b, source)
		b.Run(source, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := x.Bool(e); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
