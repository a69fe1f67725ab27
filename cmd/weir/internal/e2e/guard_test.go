package e2e

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// visit returns a whole response as text.
func visit(s *site, client *http.Client, method, url, body string, headers ...string) string {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	s.must(err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	resp, err := client.Do(req)
	s.must(err)
	defer resp.Body.Close()
	text, err := httputil.DumpResponse(resp, true)
	s.must(err)
	return string(text)
}

func TestGuardLocksALoginAcrossACrash(t *testing.T) {
	s := newSite(t, "")
	s.env = append(s.env, "BRUTE_FORCE_MAX_ATTEMPTS=2")
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Weir-Signal", "login.failure")
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer app.Close()
	flags := []string{"--pack", "login", "--guard", "0", "--guard-upstream", app.URL, "--guard-label", "email=body:email"}
	d := s.serve(flags...)
	guess := func() string {
		return visit(s, http.DefaultClient, "POST", "http://"+d.addrs["guard"]+"/api/auth/login", `{"email":"ann@a.test","password":"hunter2"}`)
	}
	s.contains(guess(), "401 Unauthorized", "X-Ratelimit-Limit: 2", "X-Ratelimit-Remaining: 1")
	s.contains(guess(), "401 Unauthorized", "X-Ratelimit-Remaining: 0")
	d.kill()
	d = s.serve(flags...)
	s.contains(guess(), "429 Too Many Requests", "temporarily locked", "Retry-After: ")
	s.contains(d.await(`"denied"`), `"rule":"login-`, `"remote":"\"127.0.0.1\""`)
	s.contains(d.api(s.token(), "GET", "/metrics", ""), "weir_guard_denied_total 1", `weir_locked_keys{rule="login-lock"} 1`)
	s.contains(s.weir("", "ledger", "query", "--json"), `"rule":"login-lock"`, "ann@a.test")
}

func TestGuardBehindNginx(t *testing.T) {
	nginx, err := exec.LookPath("nginx")
	if err != nil {
		if nginx, err = exec.LookPath("/usr/sbin/nginx"); err != nil {
			t.Skip("nginx is not installed (on Debian: apt-get install nginx-light)")
		}
	}
	s := newSite(t, `rules: [{id: proof, event: http.request, match: 'http.path == "/proof"', action: block,
  response: {status: 428, body: prove it, headers: {X-Level: own}}}]`)
	s.env = append(s.env, "RATE_LIMIT_AUTH_LOGIN=2:3600000")
	var reached atomic.Int64
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reached.Add(1)
		_, _ = io.Copy(w, r.Body)
	}))
	defer app.Close()
	d := s.serve("--pack", "login", "--guard", "0", "--trusted-proxy", "127.0.0.1")
	front := startNginx(s, nginx, strings.NewReplacer(
		"127.0.0.1:3000", app.Listener.Addr().String(), "127.0.0.1:4790", d.addrs["guard"],
	).Replace(docBlock(t, "guard.md", "nginx")))

	from := func(source string) *http.Client {
		dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
		return &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}}
	}
	ann, bob, login := from("127.0.0.2"), from("127.0.0.3"), front+"/api/auth/login"
	s.contains(visit(s, ann, "POST", login, "the body"), "200 OK", "the body", "X-Ratelimit-Limit: 2", "X-Ratelimit-Remaining: 1", "X-Ratelimit-Reset: ")
	s.contains(visit(s, ann, "POST", login, "the body"), "200 OK", "X-Ratelimit-Remaining: 0")
	s.contains(visit(s, ann, "POST", login, "the body",
		"X-Forwarded-For: 192.0.2.1", "X-Forwarded-Uri: /", "X-Original-URI: /", "X-Forwarded-Method: GET", "Weir-Refusal: e30"),
		"429 Too Many Requests", `{"error":"Too many requests. Please try again later."}`, "Content-Type: application/json",
		"Retry-After: ", "X-Ratelimit-Limit: 2", "X-Ratelimit-Remaining: 0")
	s.contains(visit(s, bob, "POST", login, ""), "200 OK")
	s.contains(visit(s, bob, "GET", front+"/proof", ""), "HTTP/1.1 428", "prove it", "X-Level: own")
	s.contains(visit(s, bob, "GET", front+"/_weir/auth", ""), "404 Not Found")
	d.stop()
	s.contains(visit(s, bob, "GET", front, ""), "HTTP/1.1 500")
	if denials := strings.Count(d.log(), `"denied"`); denials != 2 || reached.Load() != 3 {
		t.Errorf("want 2 denials and 3 requests at the application, got %d and %d:\n%s", denials, reached.Load(), d.log())
	}
}

// startNginx runs a server block and returns its URL. nginx
// inherits a listener that is already open, so there is no port to race for and
// nothing to wait for.
func startNginx(s *site, program, server string) string {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	s.must(err)
	defer listener.Close()
	socket, err := listener.File()
	s.must(err)
	defer socket.Close()
	s.write("nginx.conf", `daemon off; pid nginx.pid; error_log stderr; events {}
http {
access_log off; client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
`+strings.ReplaceAll(server, "127.0.0.1:8080", listener.Addr().String())+"}\n")
	var log strings.Builder
	cmd := s.command(program, "-p", s.dir, "-c", s.path("nginx.conf"), "-e", "stderr")
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = []string{"NGINX=3;"}, []*os.File{socket}, &log
	// Killing the master would leave its worker behind.
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	s.must(cmd.Start())
	s.t.Cleanup(func() {
		_, _ = cmd.Cancel(), cmd.Wait()
		if s.t.Failed() {
			s.t.Log(cmd.ProcessState, log.String())
		}
	})
	return "http://" + listener.Addr().String()
}
