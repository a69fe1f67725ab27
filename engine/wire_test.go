package engine_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

// Nothing of one event or decision may show in the next, nor in a reply that is kept for the disk.
func TestAResponderAnswersAsDecideDoes(t *testing.T) {
	ruleTexts := []string{
		`id: plain, event: dns.query, match: 'dns.qtype == "TXT"', action: block`,
		`id: keyed, event: http.request, per: [vm, http.host], limit: {count: 3, window: 1m}, action: block`,
		`id: locking, event: http.request, per: [user], match: 'http.method == "POST"', limit: {count: 1, window: 1m}, lock: 1h, action: block`,
		`id: watched, event: [dns.query, http.request], per: [], limit: {count: 20, window: 1m}, action: detect`,
	}
	wire, direct := onDisk(t, ruleTexts...), onDisk(t, ruleTexts...)
	responder, random := wire.NewResponder(), rand.New(rand.NewPCG(1, 2))
	var replies []engine.Reply
	var want []string
	for request := range 40 {
		var members, decisions []string
		for i := range 1 + random.IntN(8) {
			member := fmt.Sprintf([]string{
				`{"id":"%d","type":"dns.query","vm":"vm-%d","dns":{"qname":"a.test","qtype":"TXT"}}`,
				`{"id":"%d","type":"dns.query","dns":{"qname":"host%d.test"}}`,
				`{"id":"%d","type":"http.request","user":"u%d","http":{"method":"POST","host":"a.test"}}`,
				`{"id":"%d","type":"http.request","http":{"host":"é%d.test"}}`,
				`{"id":"%d","type":"http.request","vm":"vm-%d"}`,
			}[random.IntN(5)], request*10+i, random.IntN(4))
			ev, err := events.Parse([]byte(member))
			wire.must(err)
			d := direct.Decide(ev)
			members, decisions = append(members, member), append(decisions, string(d.AppendJSON(nil)))
		}
		reply := responder.BeginJSON([]byte("["+strings.Join(members, ",")+"]"), engine.Sender{})
		replies, want = append(replies, reply.Clone()), append(want, "["+strings.Join(decisions, ",")+"]")
	}
	for i := range replies {
		equal(t, "reply", string(replies[i].AppendJSON(nil)), want[i])
	}
}
