package api

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const rightToken, wrongToken = `{"token":"` + token + `"}`, `{"token":"guess"}`

func TestAllButHealthAndSignInNeedTheOperator(t *testing.T) {
	f := newFixture(t, someRules)
	public, private := newDoor(f.Config).routes(f.Config)
	if len(public) != 3 {
		t.Errorf("the public routes are %v", public)
	}
	f.want(200, "GET /healthz", "")
	f.want(200, "GET /sign-in", "")
	concrete := strings.NewReplacer("{$}", "", "{name}", "main.js", "{id}", "1")
	for pattern := range private {
		f.want(401, concrete.Replace(pattern), "")
		f.want(401, concrete.Replace(pattern), "", "Cookie: weir_session4780=guess")
	}
	for _, route := range []string{"GET /nothing", "GET /assets/", "DELETE /sign-in", "POST /healthz", "OPTIONS /v1/decide", "GET /metrics?token=" + token} {
		f.want(401, route, "")
	}
	if page := f.want(401, "GET /", "", "Accept: text/html").Body.String(); page != signInPage {
		t.Errorf("a browser got %s", page)
	}
	f.want(404, "GET /assets/..%2fsignin.html", "", bearer)
}

func TestAHostHasNoConsole(t *testing.T) {
	f := newFixture(t, someRules)
	f.handler = Handler(Config{Token: token, Metrics: f.Metrics})
	f.want(200, "GET /healthz", "")
	f.want(200, "GET /metrics", "", bearer, "Host: host-1.example.org")
	f.want(401, "GET /metrics", "", "Authorization: Bearer guess")
	f.want(401, "GET /sign-in", "")
	f.want(404, "GET /", "", bearer)

	f.handler = Handler(Config{Metrics: f.Metrics})
	f.want(401, "GET /metrics", "", "Authorization: Bearer ")
}

func TestALinkSignsInOnceAndExpires(t *testing.T) {
	f := newFixture(t, someRules)
	code := func() string {
		return `{"code":"` + strings.TrimPrefix(f.Console.SignInPath(), "/sign-in#code=") + `"}`
	}
	first, second := code(), code()
	cookie, err := http.ParseSetCookie(f.want(204, "POST /sign-in", first).Header().Get("Set-Cookie"))
	must(t, err)
	if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure {
		t.Errorf("got the cookie %s", cookie)
	}
	f.want(200, "GET /", "", "Cookie: "+cookie.Name+"="+cookie.Value)
	f.want(401, "POST /sign-in", first)
	f.want(401, "POST /sign-in", `{"code":"`+cookie.Value+`"}`)
	f.pass(codeLife)
	f.want(401, "POST /sign-in", second)
	for _, body := range []string{"", "{}", `{"token":"a","code":"b"}`, `{"user":"a"}`} {
		f.want(400, "POST /sign-in", body)
	}
	behindTLS := f.want(204, "POST /sign-in", rightToken, "Host: weir.example.org", "Origin: https://weir.example.org")
	if cookie := behindTLS.Header().Get("Set-Cookie"); !strings.Contains(cookie, "Secure") {
		t.Errorf("behind TLS, got the cookie %s", cookie)
	}
}

func TestSessionsEnd(t *testing.T) {
	f := newFixture(t, someRules)
	oldest, left := f.signIn(), f.signIn()
	f.want(204, "POST /sign-out", "", left)
	f.want(401, "GET /", "", left)
	f.want(200, "GET /", "", oldest)

	var newest string
	for range maxPasses {
		newest = f.signIn()
	}
	f.want(401, "GET /", "", oldest)
	f.want(200, "GET /", "", newest)
	if n := f.Console.Sessions(); n != maxPasses {
		t.Errorf("%d sessions", n)
	}
	f.pass(sessionLife)
	f.want(401, "GET /", "", newest)
}

func TestOtherSitesAreRefused(t *testing.T) {
	f := newFixture(t, someRules)
	session := f.signIn()
	for _, from := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://127.0.0.1:8080", "Origin: null"} {
		for _, route := range []string{"POST /v1/asks/1/approve", "POST /sign-in", "POST /sign-out", "GET /v1/counters", "GET /console/status", "GET /assets/main.js"} {
			f.want(403, route, rightToken, session, from, "Sec-Fetch-Dest: document")
		}
		f.want(403, "GET /", "", session, from, "Sec-Fetch-Dest: iframe")
		f.want(200, "GET /sign-in", "", from, "Sec-Fetch-Dest: document")
	}
	for _, from := range []string{"Sec-Fetch-Site: same-origin", "Sec-Fetch-Site: none", "Origin: http://127.0.0.1:4780"} {
		f.want(200, "GET /v1/counters", "", session, from)
	}
}

func TestOtherHostsAreRefused(t *testing.T) {
	f := newFixture(t, someRules)
	for _, host := range []string{"localhost", "LOCALHOST:80", "192.0.2.1:4780", "[::1]:4780", "[::1]", "weir.example.org.:443"} {
		f.want(200, "GET /v1/counters", "", bearer, "Host: "+host)
	}
	for _, host := range []string{"evil.test:4780", "localhost.evil.test", "127.0.0.1.evil.test", "a.weir.example.org", ":4780"} {
		for _, route := range []string{"GET /v1/counters", "GET /healthz", "GET /sign-in"} {
			f.want(403, route, "", bearer, "Host: "+host)
		}
	}
}

func TestFailedSignInsLockOnlyTheSignIn(t *testing.T) {
	f := newFixture(t, someRules)
	session := f.signIn()
	var told atomic.Int64
	var guesses sync.WaitGroup
	for range 50 {
		guesses.Go(func() {
			if f.send("POST /sign-in", wrongToken).Code != http.StatusTooManyRequests {
				told.Add(1)
			}
		})
	}
	if guesses.Wait(); told.Load() != 4 {
		t.Errorf("%d guesses at once got past the rule, want 4", told.Load())
	}
	if wait := f.want(429, "POST /sign-in", rightToken).Header().Get("Retry-After"); wait != "300" {
		t.Errorf("Retry-After is %s", wait)
	}
	f.want(200, "GET /v1/counters", "", session)
	f.want(204, "POST /sign-in", rightToken, "From: 192.0.2.99:1")
	if got := get[detectionsPage](f, "/console/history").Detections; len(got) == 0 || got[0].Rule != attemptsRuleID || got[0].Event.ClientIP != "192.0.2.1" {
		t.Errorf("the ledger has %+v", got)
	}
	f.pass(5 * time.Minute)
	f.signIn()
}

func TestWrongBearerTokensLockNobodyElseOut(t *testing.T) {
	f := newFixture(t, someRules)
	for i, status := range []int{401, 401, 401, 401, 429, 429} {
		f.want(status, "GET /metrics", "", "Authorization: Bearer guess", fmt.Sprintf("From: [2001:db8::%d]:1", i))
	}
	f.want(200, "GET /metrics", "", bearer, "From: [2001:db8::1]:1")
	f.want(204, "POST /sign-in", rightToken, "From: [2001:db8::1]:1")
}

func TestOnlyTheBuiltInRuleDecidesASignIn(t *testing.T) {
	f := newFixture(t, "rules: [{id: no-signals, event: signal, lock: 1h, action: block}]")
	for range 10 {
		f.decide(`{"type":"signal","corp":"weir","origin":"weir.api","client_ip":"192.0.2.1","signal":{"name":"sign-in","value":1}}`)
		f.signIn()
	}
	for _, status := range []int{401, 401, 401, 401, 429} {
		f.want(status, "POST /sign-in", wrongToken)
	}
}
