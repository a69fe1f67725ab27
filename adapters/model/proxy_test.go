package model

import (
	"bufio"
	"compress/gzip"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http/httpproxy"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/internal/slots"
)

// front serves OpenAI's own paths through [Proxy.Serve], and returns its URL.
func (f *fixture) front(observe func(*http.Request)) string {
	upstream, err := url.Parse(f.upstream.URL)
	must(f.t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		observe(r)
		f.proxy.Serve(w, r, guest, "openai", upstream)
	}))
	f.t.Cleanup(server.Close)
	return server.URL
}

func TestOnlyEndToEndHeadersPass(t *testing.T) {
	f := start(t, setup{})
	f.reply(http.StatusOK, chatReply, "Request-Id", "r1", "Keep-Alive", "timeout=5", "Connection", "x-far", "X-Far", "1")
	got := f.post("/local/v1/chat/completions?api-version=1", chatRequest,
		"Anthropic-Beta", "b", "Connection", "x-near, upgrade", "X-Near", "1", "Upgrade", "h2c", "Proxy-Authorization", "Basic x",
		"X-HTTP-Method-Override", "GET", "X-Goog-FieldMask", "choices", "Accept-Encoding", "br", "Content-Type", "text/plain; charset=utf-7", "User-Agent", "")
	got.want(t, http.StatusOK, chatReply)
	sent := next(t, f.forwarded)
	equal(t, sent.Host+sent.RequestURI, f.upstream.Listener.Addr().String()+"/base/v1/chat/completions?api-version=1")
	equal(t, sent.body, chatRequest)
	var header strings.Builder
	must(t, sent.Header.WriteSubset(&header, map[string]bool{"Content-Length": true}))
	equal(t, header.String(), "Accept-Encoding: gzip\r\nAnthropic-Beta: b\r\nContent-Type: application/json\r\n")
	equal(t, got.header.Get("Request-Id")+got.header.Get("X-Far")+got.header.Get("Keep-Alive"), "r1")
}

func TestAClientThatInsistsOnGzipGetsIt(t *testing.T) {
	f := start(t, setup{})
	got := f.post(chatPath, chatRequest, "Accept-Encoding", "gzip, identity;q=0")
	equal(t, got.header.Get("Content-Encoding"), "gzip")
	decoded, err := gzip.NewReader(strings.NewReader(got.body))
	must(t, err)
	body, err := io.ReadAll(decoded)
	must(t, err)
	equal(t, string(body), chatReply)
	f.post(chatPath, chatRequest, "Accept-Encoding", "br, *;q=0").wantRefusal(t, http.StatusNotAcceptable, false)
}

func TestOnlyFreeAndAllowedRoutesPassUnmetered(t *testing.T) {
	f := start(t, setup{limit: "{tokens: 1, calendar: day}", unmetered: []string{"openai/v1/images", "mistral"}})
	for route, passes := range map[string]bool{
		"GET /openai/v1/models":                           true,
		"POST /anthropic/v1/messages/count_tokens":        true,
		"POST /openai/v1/images/generations":              true,
		"POST /mistral/v1/ocr":                            true,
		"POST /openai/v1/imagesx":                         false,
		"POST /groq/v1/images/generations":                false,
		"POST /openai/v1/batches":                         false,
		"POST /openai/v1/audio/speech":                    false,
		"POST /anthropic/v1/messages/batches":             false,
		"POST /gemini/v1beta/models/g:predictLongRunning": false,
	} {
		method, path, _ := strings.Cut(route, " ")
		got := f.do(f.request(t.Context(), method, path, "any body"))
		if !passes {
			got.wantRefusal(t, http.StatusForbidden, false, "cannot be metered", path[1:])
			continue
		}
		got.want(t, http.StatusOK, chatReply)
		equal(t, next(t, f.forwarded).body, "any body")
	}
	f.post("/mistral/v1/chat/completions", chatRequest).wantRefusal(t, http.StatusTooManyRequests, false)
	equal(t, len(f.forwarded), 0)
	must(t, f.Shutdown(t.Context()))
	equal(t, f.Stats(), Stats{Requests: 11, Free: 2, Unmetered: 2, Refused: 7})
}

func TestAWebsocketNeedsTheOperatorsLeave(t *testing.T) {
	f := start(t, setup{unmetered: []string{"openai/v1/realtime"}})
	f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
		conn, stream, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(conn, stream)
	})
	upgrade := func(method, path string) *http.Request {
		return f.request(t.Context(), method, path, "", "Connection", "Upgrade", "Upgrade", "websocket")
	}
	f.do(upgrade(http.MethodGet, "/openai/v1/live/sessions")).wantRefusal(t, http.StatusForbidden, false, "websocket")
	f.do(upgrade(http.MethodPost, responsesPath)).wantRefusal(t, http.StatusBadRequest, false, "websocket")
	equal(t, len(f.forwarded), 0)

	conn, err := net.Dial("tcp", f.Addr())
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	must(t, upgrade(http.MethodGet, "/openai/v1/realtime").Write(conn))
	stream := bufio.NewReader(conn)
	reply, err := http.ReadResponse(stream, nil)
	must(t, err)
	defer reply.Body.Close()
	equal(t, reply.StatusCode, http.StatusSwitchingProtocols)
	_, err = io.WriteString(conn, "frame\n")
	must(t, err)
	echo, _ := stream.ReadString('\n')
	equal(t, echo, "frame\n")
	must(t, f.Shutdown(t.Context()))
	_, err = stream.ReadByte()
	equal(t, err, io.EOF)
}

func TestBadRequestsNeverReachTheProvider(t *testing.T) {
	f := start(t, setup{unmetered: []string{"openai/v1/images"}, tune: func(p *Proxy) {
		equal(t, p.maxBody, 64<<20)
		p.maxBody = 2 << 20
	}})
	for _, path := range []string{
		"/openai/v1/images/../chat/completions", "/openai/v1/images/%2e%2e/batches", "/openai/v1/images%2f..%2fbatches", "/openai/v1/images/%252e%252e/batches",
		"/openai/v1/images/..;/batches", "/openai/v1/images/..%5cbatches", "/openai/v1/chat%2Fcompletions", "/openai/v1/batches%3f/chat/completions",
		geminiPath + "?fields=candidates", geminiPath + "?alt=proto", geminiPath + "?a=b;alt=proto", "/gemini/v1beta/models/g:countTokens?$httpMethod=PUT",
	} {
		f.post(path, chatRequest).wantRefusal(t, http.StatusBadRequest, false)
	}
	f.post("/v1/chat/completions", chatRequest).wantRefusal(t, http.StatusNotFound, false, "/openai")
	f.post(chatPath, `{"model":"a","MODEL":"b"}`).wantRefusal(t, http.StatusBadRequest, false, "model is given twice")
	f.post(chatPath, chatRequest, "Content-Encoding", "gzip").wantRefusal(t, http.StatusBadRequest, false, "encoding")
	f.post(chatPath, chatRequest, "Content-Encoding", "gzip, br").wantRefusal(t, http.StatusUnsupportedMediaType, false)
	bomb := strings.Repeat(compress(t, "gzip", strings.Repeat(" ", 1<<20)), 3)
	f.post(chatPath, bomb, "Content-Encoding", "gzip").wantRefusal(t, http.StatusRequestEntityTooLarge, false, "2 MiB")
	must(t, f.Shutdown(t.Context()))
	equal(t, len(f.forwarded)+len(f.decided), 0)
	equal(t, f.Stats(), Stats{Requests: 17, Invalid: 17})
}

type nobody struct{}

func (nobody) Identify(netip.Addr, string) (adapters.Identity, bool) {
	return adapters.Identity{}, false
}

func TestAnUnknownGuestIsRefused(t *testing.T) {
	f := start(t, setup{tune: func(p *Proxy) { p.gate.Guests = nobody{} }})
	f.post(chatPath, chatRequest).wantRefusal(t, http.StatusForbidden, false, "known guest")
	equal(t, len(f.forwarded), 0)
}

func TestAGuestsShareIsBounded(t *testing.T) {
	for name, tune := range map[string]func(*Proxy){
		"requests": func(p *Proxy) { p.requests = slots.New[adapters.Identity](64, 1) },
		"bodies":   func(p *Proxy) { p.bodies = slots.New[adapters.Identity](1<<20, 600) },
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, setup{tune: tune})
			f.stall(chatText, "")
			f.open(chatPath, chatStreamRequest, chatText)
			f.post(chatPath, chatRequest).wantRefusal(t, http.StatusTooManyRequests, true, "too many")
			if other := (adapters.Identity{VM: "two"}); !f.proxy.requests.Take(other, 1) || !f.proxy.bodies.Take(other, 600) {
				t.Error("another guest has no room")
			}
		})
	}
}

func TestHugeRepliesAreMeteredInFixedMemory(t *testing.T) {
	const blocks = 64
	block := []byte(strings.Repeat("QUJD", 1<<18))
	f := start(t, setup{})
	for _, c := range []struct{ path, request, before, after string }{
		{chatPath, chatRequest, `{"data":[{"embedding":"`, `"}],` + chatUsage + `}`},
		{chatPath, streamed(chatRequest), `data: {"choices":[{"delta":{"audio":{"data":"`, `"}}}]}` + "\n\n" + chatReport + chatDone},
		{geminiStreamPath + "?alt=sse", geminiRequest, `data: {"candidates":[{"content":{"parts":[{"inlineData":{"data":"`, `"}}]},"finishReason":"STOP"}],` + geminiUsage + "}\n\n"},
	} {
		f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, c.before)
			for range blocks {
				_, _ = w.Write(block)
			}
			_, _ = io.WriteString(w, c.after)
		})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		size, err := io.Copy(io.Discard, f.open(c.path, c.request, c.before))
		runtime.ReadMemStats(&after)
		must(t, err)
		f.wantRow(10, 5, false)
		if allocated := after.TotalAlloc - before.TotalAlloc; size < blocks<<20 || allocated > blocks<<20/4 {
			t.Errorf("relaying %d bytes allocated %d", size, allocated)
		}
	}
}

func TestHostsMapToProviders(t *testing.T) {
	p, err := NewProxy(Config{
		Gate: adapters.Gate{Engine: spy{}}, Transport: loopbackOnly(t),
		Upstreams: map[string]string{"acme": "https://llm.acme.test/api", "openai": "http://127.0.0.1:1"},
	})
	must(t, err)
	for host, want := range map[string]string{
		"API.OpenAI.com.": "openai", "eu.api.openai.com": "openai", "openrouter.ai": "openrouter", "llm.acme.test": "acme",
		"aiplatform.googleapis.com": "gemini", "europe-west4-aiplatform.googleapis.com": "gemini", "aiplatform.eu.rep.googleapis.com": "gemini",
		"api.openai.com.example.test": "", "x.aiplatform.googleapis.com.test": "", "storage.googleapis.com": "", "127.0.0.1": "",
	} {
		if got, known := p.Provider(host); got != want || known != (want != "") {
			t.Errorf("%s is %q, want %q", host, got, want)
		}
	}
}

func TestBadConfigIsExplained(t *testing.T) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	must(t, free.Close())
	for want, cfg := range map[string]Config{
		"cannot name":  {Upstreams: map[string]string{"A/b": "http://127.0.0.1:1"}},
		"not a base":   {Upstreams: map[string]string{"a": "http://user:secret@127.0.0.1:1"}},
		"PATH-PREFIX":  {AllowUnmetered: []string{"opnai/v1"}},
		"own listener": {Addr: free.Addr().String(), Upstreams: map[string]string{"a": "http://" + free.Addr().String()}},
	} {
		cfg.Gate, cfg.Transport = adapters.Gate{Engine: spy{}, Guests: guest}, loopbackOnly(t)
		if _, err := Listen(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAProxyOnThisMachineIsIgnored(t *testing.T) {
	for setting, used := range map[string]bool{
		"http://proxy.test:3128": true, "proxy.test:3128": true,
		"http://127.0.0.1:4781": false, "localhost:4781": false, "http://vm:token@[::1]:4781": false, "0.0.0.0:4781": false,
	} {
		got, err := outboundProxy(httpproxy.Config{HTTPSProxy: setting})(&url.URL{Scheme: "https", Host: "llm.test"})
		if err != nil || (got != nil) != used {
			t.Errorf("with %s the proxy is %v, %v", setting, got, err)
		}
	}
}
