package engine_test

import (
	"fmt"
	"testing"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

// BenchmarkRequest is a request body in and its reply out, for profiling. The
// comparisons with peers are in engine/bench.
func BenchmarkRequest(b *testing.B) {
	files, _ := rules.ReadFS(rulesd.FS, ".", "rules.d")
	defaults, err := rules.Compile(files.Rules, nil)
	if err != nil {
		b.Fatal(err)
	}
	var bodies [][]byte
	for i := range 10_000 {
		bodies = append(bodies,
			fmt.Appendf(nil, `{"type":"dns.query","vm":"vm-%d","dns":{"qname":"www.site%d.com","qtype":"A"}}`, i, i%100),
			fmt.Appendf(nil, `{"type":"http.request","vm":"vm-%d","http":{"method":"GET","host":"www.site%d.com","port":443,"path":"/index.html"}}`, i, i%100))
	}
	const one = "id: r, event: [dns.query, http.request], action: block, limit: {window: 1m, count: %s}"
	for name, set := range map[string]*rules.Set{"defaults": defaults, "allowed": compile(b, fmt.Sprintf(one, "1e9")), "refused": compile(b, fmt.Sprintf(one, "0"))} {
		b.Run(name, func(b *testing.B) {
			eng, _ := engine.New(engine.Config{Rules: set})
			responder := eng.NewResponder()
			var out []byte
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				reply := responder.BeginJSON(bodies[i%len(bodies)], engine.Sender{Corp: "default", Origin: "bench"})
				out = reply.AppendJSON(out[:0])
			}
		})
	}
}
