package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
)

// slowRules makes a flood's events take far longer to decide than to send.
const slowRules = `lists:
  many: [a, b, c, d, e, f, g, h]
rules:
  - {id: slow, event: signal, match: 'lists.many.exists(x, lists.many.exists(y, x + y == signal.name))', action: block}
  - {id: usd, event: model.usage, limit: {cost: 1e6, window: 1d}, action: detect}
`

// flood sends requests as one host without waiting, and returns once NATS has them.
func (d *daemon) flood(n int, body string) (replies *nats.Subscription) {
	conn, err := nats.Connect(d.addrs["nats"], nats.Token(d.token()), nats.ReconnectWait(patience))
	d.must(err)
	d.t.Cleanup(conn.Close)
	replies, err = conn.SubscribeSync(conn.NewInbox())
	d.must(err)
	d.must(replies.SetPendingLimits(-1, -1))
	for range n {
		d.must(conn.PublishRequest("weir.v1.decide.default.flooder", replies.Subject, []byte(body)))
	}
	d.must(conn.FlushTimeout(patience))
	return replies
}

func TestFaultsOverloadOnTheBus(t *testing.T) {
	longRun(t)
	d := newSite(t, slowRules).serve()
	quiet := d.client()
	const sent = 30_000
	replies := d.flood(sent, `{"type":"signal"}`)

	if verdict := verdictOf(quiet.Decide(t.Context(), pluginCall("quiet"))); verdict != "allow" {
		t.Errorf("the quiet host got %q", verdict)
	}
	if d.metrics()["weir_bus_queued"] == 0 {
		t.Error("the quiet host was answered only after the whole flood")
	}
	// Refusals do not wait their turn, so the last reply is a decision.
	refused, last := 0, ""
	for range sent {
		reply, err := replies.NextMsg(patience)
		d.must(err)
		if last = string(reply.Data); strings.Contains(last, "overloaded") {
			refused++
		}
	}
	d.contains(last, `"allow"`)
	if m := d.metrics(); refused == 0 || m["weir_bus_overloaded_total"] != float64(refused) || m["weir_bus_dropped_total"] != 0 {
		t.Errorf("%d were refused, and the metrics are %v", refused, m)
	}
	t.Logf("%d of %d requests were refused, and all were answered", refused, sent)
}

func TestFaultsShutdownAnswersWhatWasReceived(t *testing.T) {
	longRun(t)
	d := newSite(t, slowRules).serve()
	const sent = 200
	replies := d.flood(sent, `[{"type":"signal"},{"type":"signal"},{"type":"model.usage","model":{"cost_usd":1}}]`)
	d.stop()
	for range sent {
		reply, err := replies.NextMsg(patience)
		d.must(err)
		if strings.Count(string(reply.Data), `"allow"`) != 3 || strings.Contains(string(reply.Data), "error") {
			t.Fatalf("got %s", reply.Data)
		}
	}
	d.contains(d.weir("", "ledger", "spend", "--json"), `"cost_usd":200,`)
}

func TestFaultsOverloadOnTheAPI(t *testing.T) {
	longRun(t)
	d := newSite(t, siteRules).serve()
	// Eight of the largest bodies fill the room. The engine asks for a body once it has room for it.
	var senders []net.Conn
	begin := func() string {
		conn, err := net.Dial("tcp", d.addrs["api"])
		d.must(err)
		t.Cleanup(func() { conn.Close() })
		senders = append(senders, conn)
		fmt.Fprintf(conn, "POST /v1/decide HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", d.token(), 8<<20)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		d.must(err)
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return resp.Status + string(body)
	}
	for range 8 {
		d.contains(begin(), "100 Continue")
	}
	d.contains(begin(), "503", `"block"`, "overloaded")
	if refused := d.metrics()["weir_api_overloaded_total"]; refused != 1 {
		t.Errorf("the metric counts %g refusals", refused)
	}
	d.contains(d.health()+d.weir(httpEvent, "decide"), "200 OK", `"allow"`)
	senders[0].Close()
	d.until("room", func() bool { return strings.Contains(d.api(d.token(), "POST", "/v1/decide", signalEvent), `"allow"`) })
}
