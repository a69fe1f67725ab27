package guard_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/guard"
)

const twoAMinute = `rules:
  - {id: two, event: http.request, per: [client_ip, user], match: 'http.path != "/free"', limit: {rate: 2/m}, action: block}
  - {id: never, event: http.request, match: 'http.path == "/never"', action: block}
  - {id: rpc, event: plugin.call, match: 'plugin.operation == "drop" && labels.tenant == "a"', action: block}
  - {id: large, event: ws.message, match: ws.bytes > 3, action: block}`

func quota(r reply) string {
	return strings.TrimSpace(fmt.Sprintln(r.status, r.Get("X-RateLimit-Limit"), r.Get("X-RateLimit-Remaining"), r.Get("X-RateLimit-Reset"), r.Get("Retry-After")))
}

func TestEveryFormGivesTheSameAnswers(t *testing.T) {
	for _, form := range []string{"middleware", "proxy", "forward-auth"} {
		t.Run(form, func(t *testing.T) {
			f := start(t, twoAMinute)
			get := func(path string) reply { return f.send("GET "+path, "", "X-Forwarded-For: 192.0.2.1") }
			switch form {
			case "middleware":
				g, err := guard.New(f.config())
				f.must(err)
				f.url = f.serve(g.Wrap(http.HandlerFunc(echo)))
			case "proxy":
				f.listen(guard.ServerConfig{}, echo)
			default:
				f.listen(guard.ServerConfig{}, nil)
				get = func(path string) reply {
					return f.send("GET /auth", "", "X-Forwarded-Method: GET", "X-Forwarded-Uri: "+path, "X-Original-URI: /free")
				}
			}
			equal(t, "a route with no limit", quota(get("/free")), "200")
			equal(t, "a plain refusal", get("/a/%2e%2e/never?x").body, "Forbidden\n")
			equal(t, "the first", quota(get("/")), "200 2 1 1800000061")
			equal(t, "the second", quota(get("/")), "200 2 0 1800000061")
			f.wait(1500 * time.Millisecond)
			third := get("/")
			equal(t, "the third", quota(third), "429 2 0 1800000061 59")
			equal(t, "its body", third.body, "Too Many Requests\n")
			f.client.Close()
			down := get("/free")
			equal(t, "with no engine", quota(down)+" "+down.body, "503 Service Unavailable\n")
			equal(t, "log lines", strings.Count(f.logged(), "\n"), 3)
			equal(t, "those with the peer's address", strings.Count(f.logged(), "127.0.0.1"), 3)
		})
	}
}

func TestTheApplicationDescribesCallersAndDecidesActions(t *testing.T) {
	f := start(t, twoAMinute)
	cfg := f.config()
	cfg.Describe = func(r *http.Request, c *guard.Caller) { c.User, c.Tenant = r.URL.Query().Get("user"), "a" }
	g, err := guard.New(cfg)
	f.must(err)
	f.url = f.serve(g.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if d := g.Call(r.Context(), guard.CallerOf(r), r.URL.Path[1:]); !d.Allowed() {
			guard.Refuse(w, d)
		}
	})))
	equal(t, "for ann", f.admitted(3, "GET /read?user=ann", ""), 2)
	equal(t, "for bob", f.admitted(3, "GET /read?user=bob", ""), 2)
	equal(t, "a refused call", f.send("GET /drop", "").status, 403)
	conn := g.Connection(guard.Caller{})
	equal(t, "a small message", conn.Message(t.Context(), 3).Verdict, "allow")
	equal(t, "a large one", conn.Message(t.Context(), 4).Verdict, "block")
}

func TestTheUpstreamGetsNothingForged(t *testing.T) {
	f := start(t, twoAMinute)
	cfg := guard.ServerConfig{Verified: []string{"user=header:X-User"}}
	cfg.TrustedProxies = append(cfg.TrustedProxies, elsewhere)
	f.listen(cfg, func(w http.ResponseWriter, r *http.Request) { _ = r.Header.Write(w) })
	got := f.send("GET /", "", "X-Forwarded-For: forged", "X_Forwarded_For: forged", "X-Real-IP: forged", "Forwarded: for=forged",
		"X-User: forged", "Weir-Signal: forged", "Connection: Upgrade", "Upgrade: forged").body
	contains(t, got, "X-Forwarded-For: 127.0.0.1\r\n")
	equal(t, "something forged in "+got, strings.Contains(got, "forged"), false)
	equal(t, "admitted for another claimed user", f.admitted(3, "GET /", "", "X-User: other"), 1)
}

func TestForwardAuthTakesSignalsFromTheApplication(t *testing.T) {
	f := start(t, "login")
	f.listen(guard.ServerConfig{Config: guard.Config{TrustedProxies: loopback}}, nil)
	const client = "X-Forwarded-For: 192.0.2.1"
	check := func() reply {
		return f.send("POST /check", "", client, "Weir-Signal: login.attempt?email=ann%40a.test")
	}
	for range 5 {
		equal(t, "an attempt", check().status, 200)
		equal(t, "its failure", f.send("POST /signal", "", client, "Weir-Signal: login.failure?email=ann%40a.test").status, 200)
	}
	equal(t, "the wait", check().Get("Retry-After"), "900")
	equal(t, "a malformed signal", f.send("POST /signal", "", "Weir-Signal: a?value=b").status, 400)
	equal(t, "no URI", f.send("GET /auth", "", "X-Forwarded-Method: GET", "X-Original-URI: /").status, 400)
	equal(t, "two URIs", f.send("GET /auth", "", "X-Forwarded-Method: GET", "X-Forwarded-Uri: /a", "X-Forwarded-Uri: /b").status, 400)
	equal(t, "nginx's own refusal", f.send("GET /nginx/refusal", "").status, 403)

	f.listen(guard.ServerConfig{}, nil)
	equal(t, "a stranger's signal", f.send("POST /signal", "", client, "Weir-Signal: login.success?email=ann%40a.test").status, 403)
}

func TestShutdownClosesWebSocketsAndFreesWhatTheyHeld(t *testing.T) {
	f := start(t, twoAMinute)
	server := f.listen(guard.ServerConfig{}, echo)
	ws := f.dial("/")
	ws.say("a")
	equal(t, "the echo", ws.hear(), "a")
	f.must(server.Shutdown(ws.ctx))
	equal(t, "the counts", server.Stats(), guard.Stats{Requests: 1})
}

func TestMistakesInTheConfiguration(t *testing.T) {
	for want, cfg := range map[string]guard.ServerConfig{
		"must be verified":          {Labels: []string{"client_id=header:X-Client"}},
		"is not NAME=header:HEADER": {Labels: []string{"email=cookie:a"}},
		"is taken":                  {Labels: []string{"a=body:a", "a=body:b"}},
		"only from a trusted proxy": {Verified: []string{"user=header:X-User"}},
		"only a host and port":      {Upstream: "http://127.0.0.1:1/api"},
	} {
		cfg.Addr, cfg.Gate = "127.0.0.1:0", adapters.Gate{Engine: new(bus.Client)}
		_, err := guard.Listen(cfg)
		contains(t, fmt.Sprint(err), want)
	}
}

func TestTheHeartbeatEndsAtTheFirstUnansweredPing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, err := guard.New(guard.Config{Gate: adapters.Gate{Engine: new(bus.Client)}})
		equal(t, "the error", err, nil)
		began := time.Now()
		var pings []time.Duration
		err = g.Connection(guard.Caller{}).Heartbeat(t.Context(), func(ctx context.Context) error {
			if pings = append(pings, time.Since(began)); len(pings) == 3 {
				<-ctx.Done()
			}
			return ctx.Err()
		})
		equal(t, "timed out", errors.Is(err, context.DeadlineExceeded), true)
		equal(t, "the pings and the end", fmt.Sprint(pings, time.Since(began)), "[30s 1m0s 1m30s] 2m0s")
	})
}
