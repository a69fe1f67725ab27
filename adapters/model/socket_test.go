package model

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"
)

const (
	createMessage = `{"type":"response.create","model":"gpt-5","input":"hi"}`
	createdEvent  = `{"type":"response.created","response":{"id":"r"}}`
	deltaEvent    = `{"type":"response.output_text.delta","delta":"12345678"}`
	errorEvent    = `{"type":"error","status":400,"error":{"message":"no"}}`
	doneEvent     = "{\"type\":\"response.completed\",\n\n\"response\":{\"id\":\"r\",\"usage\":{\"input_tokens\":11,\"output_tokens\":7}}}"
)

// peer is one end of a websocket.
type peer struct {
	*websocket.Conn
	t *testing.T
}

// connect opens a websocket through the adapter. Both ends would agree to compression.
func connect(t *testing.T, f *fixture, header ...string) (client, provider peer) {
	accepted := make(chan *websocket.Conn, 1)
	f.handleWith(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Codex-Turn-State", "s")
		conn, _ := websocket.Accept(w, r, &websocket.AcceptOptions{CompressionMode: websocket.CompressionContextTakeover})
		accepted <- conn
	})
	options := &websocket.DialOptions{HTTPClient: f.client, HTTPHeader: http.Header{}, CompressionMode: websocket.CompressionContextTakeover}
	setHeader(options.HTTPHeader, header)
	conn, reply, err := websocket.Dial(t.Context(), "ws://"+f.Addr()+responsesPath, options) //nolint:bodyclose // Dial closes the body, or keeps it as the connection.
	must(t, err)
	equal(t, reply.Header.Get("X-Codex-Turn-State")+reply.Header.Get("Sec-WebSocket-Extensions")+next(t, f.forwarded).Header.Get("Sec-WebSocket-Extensions"), "s")
	client, provider = peer{conn, t}, peer{next(t, accepted), t}
	t.Cleanup(func() { _, _ = client.CloseNow(), provider.CloseNow() })
	return client, provider
}

func (p peer) send(text string) {
	p.t.Helper()
	must(p.t, p.Write(p.t.Context(), websocket.MessageText, []byte(text)))
}

func (p peer) receive() (string, error) {
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	_, data, err := p.Read(ctx)
	return string(data), err
}

func (p peer) expect(words ...string) {
	p.t.Helper()
	got, err := p.receive()
	must(p.t, err)
	for _, word := range words {
		if !strings.Contains(got, word) {
			p.t.Fatalf("%s lacks %s", got, word)
		}
	}
}

func (p peer) tell(other peer, messages ...string) {
	p.t.Helper()
	for _, message := range messages {
		p.send(message)
		other.expect(message)
	}
}

func TestEachCallOnAWebsocketHasItsOwnHold(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 5000, calendar: day, lower_output: true}", unmetered: []string{"*"}, rules: "- {id: two, event: model.request, action: block, limit: {count: 2, calendar: day}}"})
	client, provider := connect(t, f, "Originator", "codex_exec")
	client.send(createMessage)
	client.send(createMessage)
	for range 2 {
		provider.expect(`"max_output_tokens":`, `"input":"hi"`)
		provider.tell(client, createdEvent, doneEvent)
		f.wantRow(11, 7, false)
	}
	client.send(`{"type":"response.create","model":"gpt-5","stream_id":"b"}`)
	client.expect(`"type":"error"`, `"status":400`, `"stream_id":"b"`, "weir: two")
	must(t, f.Shutdown(t.Context()))
	if got, err := provider.receive(); err == nil {
		t.Errorf("the provider got %s", got)
	}
	equal(t, f.Stats(), Stats{Requests: 4, Free: 1, Metered: 2, Refused: 1, Remembered: 1})
}

func TestOnlyMessagesThatCanBeMeteredPass(t *testing.T) {
	f := start(t, setup{})
	client, provider := connect(t, f)
	for _, message := range []string{
		`{"type":"response.steer","input":"more"}`, `{"model":"gpt-5"}`, `[]`, createMessage + createMessage,
		`{"type":"response.interrupt","type":"response.create"}`, `{"type":"response.interrupt"}` + createMessage,
		`{"type":"response.create","background":true}`, `{"type":"response.create","generate":false,"Generate":true}`,
		`{"type":"response.create","client_metadata":{"ws_request_header_x_codex_exclude":"tools,usage"}}`,
	} {
		client.send(message)
		client.expect(`"type":"error"`, `"status":400`)
	}
	client.send(`{"type":"response.interrupt"}`)
	client.tell(provider, createMessage)
}

func TestAWebsocketCallIsChargedHoweverItEnds(t *testing.T) {
	f := start(t, setup{tune: func(p *Proxy) { p.linger = patience }})
	client, provider := connect(t, f)
	const warmUp = `{"type":"response.create","model":"gpt-5","generate":false}`
	client.tell(provider, warmUp)
	provider.tell(client, `{"type":"response.completed","response":{"id":"w"}}`)
	f.wantRow(0, 0, false)

	client.tell(provider, warmUp)
	provider.tell(client, doneEvent)
	f.wantRow(11, 7, false)

	client.tell(provider, createMessage)
	provider.tell(client, errorEvent)
	f.wantRow(0, 0, false)

	// The error that a bad interrupt draws does not end the call.
	client.tell(provider, createMessage)
	provider.tell(client, createdEvent)
	client.tell(provider, `{"type":"response.interrupt","response_id":"other"}`)
	provider.tell(client, errorEvent, doneEvent)
	f.wantRow(11, 7, false)

	client.tell(provider, createMessage)
	provider.tell(client, createdEvent, deltaEvent)
	must(t, provider.CloseNow())
	row := next(t, f.settled)
	equal(t, row.Estimated && row.InputTokens > 0 && row.OutputTokens == 2, true)
}

func TestAWebsocketCallIsRenewedUntilItsClientLeaves(t *testing.T) {
	f := start(t, setup{tune: func(p *Proxy) { p.renewEvery = time.Millisecond }})
	client, provider := connect(t, f)
	next(t, f.decided)
	client.tell(provider, createMessage)
	equal(t, next(t, f.decided).Model.Call, next(t, f.decided).Model.Call)
	provider.tell(client, createdEvent, deltaEvent)
	must(t, client.CloseNow())
	row := next(t, f.settled)
	equal(t, row.Estimated && row.OutputTokens == 2, true)
}

func TestAResponseWithoutAHoldEndsTheWebsocket(t *testing.T) {
	client, provider := connect(t, start(t, setup{}))
	provider.tell(client, `{"type":"codex.rate_limits"}`)
	provider.send(deltaEvent)
	_, err := client.receive()
	equal(t, websocket.CloseStatus(err), websocket.StatusPolicyViolation)
}

func TestAWebsocketMessageIsBounded(t *testing.T) {
	const most = 1 << 20
	f := start(t, setup{tune: func(p *Proxy) { p.maxBody = most }})
	client, provider := connect(t, f)
	provider.SetReadLimit(-1)
	largest := createMessage + strings.Repeat(" ", most-len(createMessage))
	client.send(largest)
	provider.expect(`"input":"hi"`)
	client.send(largest + " ")
	client.expect(`"status":413`, "1 MiB")
}

func TestTheProvidersRefusalOfAWebsocketIsRelayed(t *testing.T) {
	f := start(t, setup{})
	f.reply(http.StatusUpgradeRequired, "use HTTP")
	_, reply, _ := websocket.Dial(t.Context(), "ws://"+f.Addr()+responsesPath, &websocket.DialOptions{HTTPClient: f.client}) //nolint:bodyclose // Dial closes the body, or keeps it as the connection.
	body, err := io.ReadAll(reply.Body)
	answer{status: reply.StatusCode, body: string(body), err: err}.want(t, http.StatusUpgradeRequired, "use HTTP")
}

func TestAnInterruptBearsOnlyOnItsOwnCall(t *testing.T) {
	f := start(t, setup{})
	client, provider := connect(t, f)
	client.tell(provider, createMessage)
	provider.tell(client, createdEvent)
	client.tell(provider, `{"type":"response.interrupt"}`)
	provider.tell(client, doneEvent)
	f.wantRow(11, 7, false)
	client.tell(provider, createMessage)
	provider.tell(client, createdEvent, doneEvent)
	f.wantRow(11, 7, false)

	client.tell(provider, createMessage)
	provider.tell(client, errorEvent)
	f.wantRow(0, 0, false)
	client.tell(provider, createMessage)
}

func TestAWholeBudgetIsSpentOverWebsocketsAndNoMore(t *testing.T) {
	const budget, sockets, reply = 100_000, 4, 7000
	f := start(t, setup{limit: fmt.Sprintf("{tokens: %d, calendar: day, lower_output: true}", budget), tune: func(p *Proxy) { p.gate.HoldWait = patience }})
	var spent atomic.Int64
	var clients sync.WaitGroup
	for range sockets {
		client, provider := connect(t, f)
		// The provider writes as much as it is let.
		go func() {
			for message, err := provider.receive(); err == nil; message, err = provider.receive() {
				var request struct {
					Cap int64 `json:"max_output_tokens"`
				}
				_ = json.Unmarshal([]byte(message), &request)
				output := min(cmp.Or(request.Cap, reply), reply)
				spent.Add(11 + output)
				_ = provider.Write(t.Context(), websocket.MessageText,
					fmt.Appendf(nil, `{"type":"response.completed","response":{"usage":{"input_tokens":11,"output_tokens":%d}}}`, output))
			}
		}()
		clients.Go(func() {
			var last string
			for range 100 {
				_ = client.Write(t.Context(), websocket.MessageText, []byte(createMessage))
				if last, _ = client.receive(); !strings.Contains(last, "response.completed") {
					break
				}
			}
			if !strings.Contains(last, `"status":429`) || !strings.Contains(last, "weir: budget") {
				t.Errorf("the last reply is %s", last)
			}
		})
	}
	clients.Wait()
	// What is left is too little for a reply like the others.
	if got := spent.Load(); got > budget || got < budget-reply-100 {
		t.Errorf("%d of %d tokens were spent", got, budget)
	}
	equal(t, f.budget().Current, float64(spent.Load()))
}
