package http

import (
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/weir/weir/events"
)

func TestWhatIsForwardedIsWhatWasJudged(t *testing.T) {
	f := start(t, setup{})
	got := f.send(request("POST http://u:p@A.Test./a%2Fb%2541?x=1;y", "Host: bad.test", "Content-Length: 2",
		"Proxy-Authorization: Bearer token-two", "Connection: Upgrade", "Upgrade: h2c") + "hi").reply()
	f.expect(got, 200, "HTTP/1.1 A.Test. /a%2Fb%2541?x=1;y 2")
	if header := f.forwarded.all()[0].Header; len(header) != 1 || header.Get("Content-Length") != "2" {
		t.Errorf("forwarded %v", header)
	}
	judged := f.judged.all()
	want := events.HTTP{Method: "POST", Host: "a.test", Port: 80, Path: "/a%2Fb%2541", Query: "x=1;y", Bytes: 2, Body: events.BodyUnread}
	if e := judged[0]; *e.HTTP != want || e.VM != "two" || e.ClientIP != "127.0.0.1" || judged[1].DNS.QName != "a.test" {
		t.Errorf("judged %+v %+v", e, e.HTTP)
	}
}

func TestRefusalsNameTheRuleAndReachNothing(t *testing.T) {
	f := start(t, setup{})
	for line, rule := range map[string]string{
		"GET http://bad.test/": "no-bad-host", "CONNECT BAD.test.:443": "no-bad-host", "GET http://a.test/x/../%61dmin": "no-admin",
		"GET http://x.evil.test/": "no-evil-name", "CONNECT x.evil.test:443": "no-evil-name",
	} {
		got := f.send(request(line, "Host: a.test")).reply()
		if f.expect(got, 403, rule); got.header.Get("Weir-Rule") != rule || got.header.Get("Retry-After") != "" {
			t.Errorf("%s: %v", line, got.header)
		}
	}
	for _, line := range []string{"GET /", "OPTIONS *", "GET ftp://a.test/", "CONNECT a.test", "connect http://a.test/", "GET http://a.test:99999/"} {
		f.expect(f.send(request(line, "Host: a.test")).reply(), 400, "")
	}
	f.engine.LeaveBus()
	f.expect(f.do("GET", "http://a.test/", nil), 503, "weir: the rules cannot be checked now")
	if f.expectNothingDialled(); len(f.resolved.all()) > 0 {
		t.Errorf("resolved %v", f.resolved.all())
	}
}

func TestALimitSaysWhenToRetry(t *testing.T) {
	f := start(t, setup{})
	f.expect(f.do("GET", "http://a.test/rationed", nil), 200, "")
	got := f.do("GET", "http://a.test/rationed", nil)
	if f.expect(got, 429, "ration: 1 of 1"); got.header.Get("Retry-After") != "91" || len(f.forwarded.all()) != 1 {
		t.Errorf("%v after %d requests", got.header, len(f.forwarded.all()))
	}
}

func TestGuestsAreKnownByToken(t *testing.T) {
	f := start(t, setup{})
	f.guests.strict.Store(true)
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	w := f.send("")
	for _, credential := range []string{"", "Bearer wrong", basic("token-a:wrong"), "Basic !"} {
		got := w.send(request("CONNECT a.test:80", "Proxy-Authorization: "+credential)).reply()
		if got.status != 407 || got.header.Get("Proxy-Authenticate") == "" {
			t.Errorf("%q: %+v", credential, got)
		}
	}
	for _, credential := range []string{"bearer token-a", basic("x:token-a"), basic("token-a:"), basic("token-a")} {
		f.expect(w.send(request("GET http://a.test/", "Host: a.test", "Proxy-Authorization: "+credential)).reply(), 200, "")
	}

	f.guests.strict.Store(false)
	w = f.tunnelTo("a.test:80")
	f.expect(w.send(request("GET /", "Host: a.test")).reply(), 200, "")
	f.guests.strict.Store(true)
	f.expect(w.send(request("GET /", "Host: a.test", "Proxy-Authorization: Bearer token-b")).reply(), 407, "")
}

// unsized hides a body's length from the client.
func unsized(n int) io.Reader { return io.MultiReader(strings.NewReader(strings.Repeat("x", n))) }

func TestABodyOfUnknownLengthIsMeasured(t *testing.T) {
	for _, url := range []string{"http://a.test/upload", "https://a.test/upload"} {
		f := start(t, setup{intercept: true})
		f.expect(f.do("POST", url, unsized(200_000)), 200, "/upload 200000")
		f.expect(f.do("POST", url, unsized(100_001)), 429, "uploads")
		if n := len(f.forwarded.all()); n != 1 {
			t.Errorf("%d requests were forwarded", n)
		}
	}
}

func TestAnAskHoldsTheRequestUntilItIsAnswered(t *testing.T) {
	f := start(t, setup{})
	f.mux.HandleFunc("/odd", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
	})
	w := f.send(request("POST http://a.test/odd", "Host: a.test", "Content-Length: 200004", "Expect: 100-continue"))
	// The invitation shows that the body is being read ahead.
	f.expect(w.reply(), 100, "")
	first := strings.Repeat("0123456789", 20_000)
	w.send(first + "rest")
	ask := next(t, f.waiting)
	f.expectNothingDialled()
	_, err := f.engine.Approve(ask, "ann", 0)
	must(t, err)
	f.expect(w.reply(), 100, "") // the upstream's own
	if got := w.reply(); got.body != first+"rest" {
		t.Errorf("got %d with %d bytes", got.status, len(got.body))
	}

	w = f.send(request("CONNECT odd.test:443"))
	_, err = f.engine.Deny(next(t, f.waiting), "ann")
	must(t, err)
	f.expect(w.reply(), 403, "denied by an operator")
}

func TestAnApprovalIsForOneBody(t *testing.T) {
	f := start(t, setup{})
	f.mux.HandleFunc("/odd", func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	sized := func(body string) *wire {
		return f.send(request("POST http://a.test/odd", "Host: a.test", "Content-Length: 3") + body)
	}
	shown, ask := sized("abc"), next(t, f.waiting)
	other, otherAsk := sized("xyz"), next(t, f.waiting)
	f.send(request("POST http://a.test/odd", "Host: a.test", "Transfer-Encoding: chunked") + "3\r\nxyz\r\n0\r\n\r\n")
	if chunked := next(t, f.waiting); otherAsk == ask || chunked != otherAsk {
		t.Fatalf("the asks are %s for one body, and %s and %s for the other", ask, otherAsk, chunked)
	}
	_, err := f.engine.Approve(ask, "ann", 0)
	must(t, err)
	f.expect(shown.reply(), 200, "abc")
	_, err = f.engine.Deny(otherAsk, "ann")
	must(t, err)
	f.expect(other.reply(), 403, "denied")

	f.send(request("POST http://a.test/odd", "Host: a.test", "Content-Type: application/grpc", "Transfer-Encoding: chunked"))
	next(t, f.waiting)
	if asks := f.engine.Asks(); len(asks) != 1 || !strings.Contains(asks[0].Reason, "the body was not read") {
		t.Errorf("a stream asks as %+v", asks)
	}
}

func TestAVanishedClientEndsItsAsk(t *testing.T) {
	for name, text := range map[string]string{
		"no body":     request("GET http://a.test/odd", "Host: a.test"),
		"unread body": request("PUT http://a.test/odd", "Host: a.test", "Content-Length: 3") + "abc",
		"large body":  request("PUT http://a.test/odd", "Host: a.test", "Content-Length: 20971520") + strings.Repeat("x", 20<<20),
		"tunnel":      request("CONNECT odd.test:443") + "early",
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, setup{})
			w := f.send(text)
			ask := next(t, f.waiting)
			must(t, w.Close())
			if denied := next(t, f.denied); denied != ask {
				t.Errorf("%s was denied, not %s", denied, ask)
			}
			f.expectNothingDialled()
		})
	}
}

func TestWebsockets(t *testing.T) {
	for _, intercept := range []bool{false, true} {
		f := start(t, setup{intercept: intercept})
		f.mux.HandleFunc("/echo", func(w http.ResponseWriter, r *http.Request) {
			if conn, err := websocket.Accept(w, r, nil); err == nil {
				defer conn.CloseNow() //nolint:errcheck // The client checks the echo.
				kind, data, _ := conn.Read(r.Context())
				_ = conn.Write(r.Context(), kind, data)
			}
		})
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		for _, url := range []string{"ws://a.test/echo", "wss://a.test/echo"} {
			conn, _, err := websocket.Dial(ctx, url, &websocket.DialOptions{HTTPClient: f.client}) //nolint:bodyclose // The library does.
			must(t, err)
			must(t, conn.Write(ctx, websocket.MessageText, []byte("hello")))
			if _, data, err := conn.Read(ctx); string(data) != "hello" {
				t.Errorf("%s: %q, %v", url, data, err)
			}
			_ = conn.CloseNow()
		}
	}
}

func TestCallsToProvidersAreMetered(t *testing.T) {
	const chat = `{"model":"gpt-4o","max_tokens":10,"messages":[{"role":"user","content":"hi"}]}`
	for _, c := range []struct{ url, upstream, dialled, want string }{
		{"https://api.openai.com", "", public + ":443", "api.openai.com /v1/chat"},
		{"http://api.openai.com", "", public + ":80", "api.openai.com /v1/chat"},
		{"https://api.openai.com", "http://llm.test/base", "llm.test:80", "llm.test /base/v1/chat"},
		{"http://llm.test/base", "http://llm.test/base", "llm.test:80", "llm.test /base/v1/chat"},
	} {
		f := start(t, setup{intercept: true, config: func(cfg *Config) {
			if c.upstream != "" {
				cfg.Models.Upstreams = map[string]string{"openai": c.upstream}
			}
		}})
		mock, _ := f.mocks.Load(public + ":80")
		f.mocks.Store("llm.test:80", mock)
		f.expect(f.do("POST", c.url+"/v1/chat/completions", strings.NewReader(chat)), 200, c.want)
		f.expect(f.do("POST", c.url+"/v1/chat/completions", strings.NewReader(chat)), 429, "one-call")
		f.expect(f.do("POST", c.url+"/v1/images/generations", strings.NewReader("{}")), 403, "cannot be metered")
		if dialled := f.dialled.all(); !slices.Equal(dialled, []string{c.dialled}) || f.judged.all()[0].Labels["provider"] != "openai" {
			t.Errorf("%+v: dialled %v with labels %v", c, dialled, f.judged.all()[0].Labels)
		}
	}
}
