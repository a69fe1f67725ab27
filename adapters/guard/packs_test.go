package guard_test

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/weir/weir/adapters/guard"
)

const login = "POST /api/auth/login"

func checkPassword(w http.ResponseWriter, r *http.Request) {
	if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "right") {
		w.Header().Set("Weir-Signal", "login.success")
		return
	}
	w.Header().Set("Weir-Signal", "login.failure")
	w.WriteHeader(http.StatusUnauthorized)
}

// signalling reports whatever signal the test puts in X-Report.
func signalling(w http.ResponseWriter, r *http.Request) {
	w.Header()["Weir-Signal"] = r.Header["X-Report"]
	echo(w, r)
}

func TestLoginLocksOnTheFifthFailure(t *testing.T) {
	f := start(t, "login")
	f.listen(guard.ServerConfig{Labels: []string{"email=body:email"}}, checkPassword)
	const wrong, right = `{"email":"ann@a.test"}`, `{"email":"Ann@a.test","password":"right"}`
	f.admitted(4, login, wrong)
	ok := f.send(login, right)
	equal(t, "the right password", ok.status, 200)
	equal(t, "the signal that the client sees", ok.Get("Weir-Signal"), "")
	for range 5 {
		equal(t, "a guess after the success", f.send(login+"/", "email=ANN%40a.test", "Content-Type: application/x-www-form-urlencoded").status, 401)
		f.wait(time.Minute)
	}
	equal(t, "the ledger", f.recorded(), "login-lock")
	locked := f.send(login, right)
	equal(t, "the status", locked.status, 429)
	equal(t, "the wait", locked.Get("Retry-After"), "840")
	contains(t, locked.body, "temporarily locked")
	equal(t, "log lines", strings.Count(f.logged(), "\n"), 1)
	equal(t, "two emails", f.send(login, `{"email":"x","EMAIL":"ann@a.test"}`).status, 400)
	equal(t, "a padded body", f.send(login, strings.Repeat(" ", 1<<20)+right).status, 400)
	f.wait(14 * time.Minute)
	equal(t, "after the lock", f.send(login, right).status, 200)
}

func TestParallelGuessesGetFiveTries(t *testing.T) {
	f := start(t, "login")
	release, statuses := make(chan struct{}), make(chan int)
	f.listen(guard.ServerConfig{Labels: []string{"email=body:email"}}, func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
		case <-time.After(patience):
		}
		checkPassword(w, r)
	})
	for range 20 {
		go func() { statuses <- f.send(login, `{"email":"ann@a.test"}`).status }()
	}
	for range 15 {
		equal(t, "a guess while five are open", <-statuses, 429)
	}
	close(release)
	for range 5 {
		equal(t, "one of the five", <-statuses, 401)
	}
}

func TestGatewayRequestsAndInjections(t *testing.T) {
	f := start(t, "gateway")
	f.listen(guard.ServerConfig{Config: guard.Config{TrustedProxies: loopback}, Verified: []string{"client_id=header:X-Client"}}, signalling)
	equal(t, "admitted", f.admitted(101, "GET /", ""), 100)
	refused := f.send("GET /", "", "X_Client: forged")
	equal(t, "the status", refused.status, 429)
	contains(t, refused.body, `"code":-32000`)
	equal(t, "a verified client", f.admitted(7, "GET /", "", "X-Client: app", "X-Report: injection?user=ann&tenant=a&value=0.9"), 7)
	equal(t, "the ledger", f.recorded(), "gateway-requests gateway-injection-warning gateway-injection-audit")
}

func TestGatewayDropsExcessMessagesAndStaysOpen(t *testing.T) {
	f := start(t, "gateway")
	f.listen(guard.ServerConfig{}, echo)
	ws := f.dial("/ws")
	for i := range 60 {
		// Each is sent in three frames, and counts once.
		w, err := ws.Writer(ws.ctx, websocket.MessageText)
		f.must(err)
		_, _ = io.WriteString(w, strings.Repeat("a", 600))
		_, _ = io.WriteString(w, strconv.Itoa(i))
		f.must(w.Close())
		equal(t, "the echo", ws.hear(), strings.Repeat("a", 600)+strconv.Itoa(i))
	}
	for range 5 {
		ws.say("dropped")
	}
	next := make(chan string)
	go func() { next <- ws.hear() }()
	f.must(ws.Ping(ws.ctx)) // it is answered only after the five are decided
	equal(t, "log lines", strings.Count(f.logged(), "\n"), 5)

	other := f.dial("/ws")
	other.say("mine")
	equal(t, "another connection", other.hear(), "mine")
	f.wait(time.Minute)
	ws.say("later")
	equal(t, "the next message to arrive", <-next, "later")
	f.must(ws.Close(websocket.StatusNormalClosure, ""))
}

func TestGatewayClosesOnAMessageOverOneMegabyte(t *testing.T) {
	f := start(t, "gateway")
	f.listen(guard.ServerConfig{}, echo)
	ws := f.dial("/ws")
	ws.say(strings.Repeat("a", 1<<20))
	equal(t, "the echo's size", len(ws.hear()), 1<<20)
	ws.say(strings.Repeat("a", 1<<20+1))
	_, _, err := ws.Read(ws.ctx)
	equal(t, "the close code", websocket.CloseStatus(err), websocket.StatusMessageTooBig)
}

func TestGatewayConfigWritesShareABucket(t *testing.T) {
	f := start(t, "gateway")
	f.listen(guard.ServerConfig{Labels: []string{"rpc=body:method"}}, echo)
	const patch, apply = `{"method":"config.patch"}`, `{"method":"config.apply"}`
	equal(t, "patches", f.admitted(3, "POST /rpc", patch), 3)
	ws := f.dial("/ws")
	for _, want := range []string{apply, apply, `"retry_after_ms":12000`} {
		ws.say(apply)
		contains(t, ws.hear(), want)
	}
	equal(t, "the wait", f.send("POST /rpc", patch).Get("Retry-After"), "12")
	equal(t, "a batch", f.send("POST /rpc", "["+patch+","+patch+"]").status, 400)
	f.wait(12 * time.Second)
	equal(t, "the body that is forwarded", f.send("POST /rpc", patch).body, patch)
}

func TestAddressTiers(t *testing.T) {
	f := start(t, "address-tiers")
	f.listen(guard.ServerConfig{Config: guard.Config{TrustedProxies: loopback}, Labels: []string{"token=body:token"}}, signalling)
	for i := range 5 {
		equal(t, "admitted from one address", f.admitted(6, login, "", "X-Forwarded-For: 192.0.2."+strconv.Itoa(i)), 5)
		if i == 0 {
			equal(t, "the level", f.send(login, "", "X-Forwarded-For: 192.0.2.0").Get("X-RateLimit-Level"), "ipv4_individual")
		}
	}
	refused := f.send(login, "", "X-Forwarded-For: 192.0.2.99")
	equal(t, "the level", refused.Get("X-RateLimit-Level"), "ipv4_network")
	equal(t, "100 ms, rounded up", refused.Get("Retry-After"), "1")

	const inbox = "POST /api/inbox"
	equal(t, "with no violation", f.send(inbox, `{"token":"x"}`, "X-Report: conn.signature_failure, conn.rejected").status, 200)
	refused = f.send(inbox, `{"token":"xA"}`)
	equal(t, "too little proof", refused.status, 428)
	contains(t, refused.body, `"suffix":"AA"`)
	equal(t, "enough proof", f.send(inbox, `{"token":"xAA"}`).status, 200)
}

func TestRelayRefusesBeforeTheUpgrade(t *testing.T) {
	f := start(t, "relay")
	f.listen(guard.ServerConfig{Config: guard.Config{TrustXForwardedFor: true}}, echo)
	for range 20 {
		f.must(f.dial("/v1/client").Close(websocket.StatusNormalClosure, ""))
	}
	refused := f.send("GET /v1/server?token=secret", "", "Connection: Upgrade", "Upgrade: websocket", "Authorization: Bearer secret")
	equal(t, "the answer", strconv.Itoa(refused.status)+" "+refused.body, "429 rate limited")
	equal(t, "with no address", f.send("GET /v1/server", "", "X-Forwarded-For: secret").status, 429)
	equal(t, "requests that reached the application", f.reached.Load(), 20)
	equal(t, "the log", f.logged(), `{"level":"warn","event":"http.request","remote":"\"127.0.0.1\"","rule":"relay-upgrades","message":"denied"}
{"level":"warn","event":"http.request","remote":"\"\"","rule":"relay-no-address","message":"denied"}
`)
	equal(t, "health checks", f.admitted(30, "GET /healthz", ""), 30)
	equal(t, "a forged address has its own bucket", f.admitted(21, "GET /v1/server", "", "X-Forwarded-For: 192.0.2.1"), 20)
}
