package expr

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/weir/weir/events"
)

// grammar writes expressions. B, S, I and D stand for a condition, a string, an integer
// and a double. The forms before the empty one have no operands.
var grammar = map[byte][]string{
	'B': {
		`true`, `false`, `has(labels.a)`, `has(http.query)`, `has(dns.qname)`, `model.estimated`, `mcp.arguments.x == 1`, ``,
		`($B && $B)`, `($B || $B)`, `($B && $B && $B)`, `!($B)`, `($B ? $B : $B)`, `($B == $B)`,
		`($S == $S)`, `($S != $S)`, `($S < $S)`, `(vm == "a")`, `(vm != "")`, `(vm >= "a")`, `($I == $I)`, `($I <= $I)`, `($I > $D)`, `($D >= $I)`, `($D != $D)`, `($D < $D)`,
		`($S in ["é", "a", ""])`, `($S in [$S, "a"])`, `($S in lists.hosts)`, `($S in labels)`, `($S in lists.none)`, `($I in lists.ports)`, `($D in lists.none)`, `($I in [1, 443])`,
		`$S.startsWith($S)`, `$S.endsWith($S)`, `$S.contains($S)`, `$S.matches("^[a-c.]+$")`, `$S.matches($S)`,
		`under($S, lists.hosts)`, `under(dns.qname, "b.test")`, `under($S, $S + "b.test")`, `in_cidr($S, "10.0.0.0/8")`, `["a"].exists(vm, $B)`,
	},
	'S': {
		`""`, `"a"`, `"é"`, `vm`, `http.host`, `dns.qname`, `client_ip`, `event.type`, `labels.a`, `labels["b"]`, `http.?query.orValue("q")`, ``,
		`($S + $S)`, `($B ? $S : $S)`, `string($I)`, `string($D)`, `string($S)`, `fold($S)`, `labels[$S]`, `labels.?a.orValue($S)`, `labels[?$S].orValue($S)`,
		`($B ? $S : string(mcp.arguments.x))`, `$S.upperAscii()`,
	},
	'I': {
		`0`, `1`, `(-1)`, `443`, `9223372036854775807`, `(-9223372036854775807 - 1)`, `9007199254740993`, `http.port`, `http.bytes`, `size(labels)`, ``,
		`($I + $I)`, `($I - $I)`, `($I * $I)`, `($I / $I)`, `($I % $I)`, `(-$I)`, `size($S)`, `$S.size()`, `($B ? $I : $I)`, `int($D)`,
	},
	'D': {
		`0.0`, `(-0.0)`, `0.5`, `443.0`, `9007199254740992.0`, `1e308`, `signal.value`, `model.cost_usd`, ``,
		`($D + $D)`, `($D - $D)`, `($D * $D)`, `($D / $D)`, `double($I)`, `double($S)`, `double($D)`, `entropy($S)`, `($B ? $D : $D)`,
	},
}

func generate(random *rand.Rand, kind byte, depth int) string {
	forms := grammar[kind]
	for i, form := range forms {
		if form == "" && depth == 0 {
			forms = forms[:i]
		}
	}
	form := ""
	for form == "" {
		form = forms[random.IntN(len(forms))]
	}
	var out strings.Builder
	for i := 0; i < len(form); i++ {
		if form[i] == '$' && grammar[form[i+1]] != nil {
			i++
			out.WriteString(generate(random, form[i], random.IntN(depth)))
		} else {
			out.WriteByte(form[i])
		}
	}
	return out.String()
}

var sampleEvents = []*event{
	{},
	{VM: "a", ClientIP: "10.1.2.3", Labels: map[string]string{"a": "", "b": "a"}, HTTP: &events.HTTP{Host: "a.b.test", Port: 443, Query: "x", Bytes: math.MaxInt64}},
	{VM: "É\xff", Labels: map[string]string{"a": "1.5", "": "b"}, DNS: &events.DNS{QName: "x:1.b.test"}, Signal: &events.Signal{Value: math.NaN()}},
	{VM: "b", Model: &events.Model{Estimated: true}, MCP: &events.MCP{Arguments: map[string]any{"x": 1.0}}, Signal: &events.Signal{Value: -2}},
}

// agree compares random expressions with CEL, and returns how many results were direct.
func agree(t *testing.T, seed uint64, expressions int) (answered, asked int) {
	t.Helper()
	lists := []*List{NewList("hosts", []string{"a", "b.test"}, false), NewList("ports", []string{"1", "443"}, false), NewList("none", nil, false)}
	compiler, err := NewCompiler(lists, nil)
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	for range expressions {
		source := generate(random, "BBBSID"[random.IntN(6)], 4)
		p, _ := compiler.Compile(source)
		if p == nil {
			continue // a constant part of it fails
		}
		for i, e := range sampleEvents {
			asked++
			var got string
			if holds, ok := p.condition(e); ok {
				got = fmt.Sprint(holds)
			} else if number, ok := p.number(e); ok {
				got = number.String()
			} else if got, ok = p.text(e); !ok {
				continue
			}
			answered++
			if want, err := p.eval(e); err != nil || format(want) != got {
				t.Errorf("%s on event %d gives %q; CEL gives %v, %v", source, i, got, want, err)
			}
		}
	}
	return answered, asked
}

func TestDirectEvaluationAgreesWithCEL(t *testing.T) {
	if answered, asked := agree(t, 1, 4000); answered < asked/2 || asked < 12_000 {
		t.Errorf("%d of %d results were direct", answered, asked)
	}
}

func FuzzDirectEvaluation(f *testing.F) {
	f.Add(uint64(2))
	f.Fuzz(func(t *testing.T, seed uint64) { agree(t, seed, 50) })
}
