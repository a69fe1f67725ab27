package e2e

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cgi"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"
	"github.com/miekg/dns"
)

const proxyRules = `version: 1
rules:
  - {id: no-admin, event: http.request, match: 'http.path.startsWith("/admin")', action: block}
  - {id: ration, event: http.request, match: 'http.path == "/rationed"', limit: {count: 1, window: 1h}, action: block}
`

const allowLoopback = "--allow-private=127.0.0.1"

// proxied is a weir process with the HTTP adapter, and the web servers behind it.
type proxied struct {
	*daemon
	mux *http.ServeMux
	// plain and secure are the servers' URLs. Their name is the one in httptest's certificate.
	plain, secure string
	reached       atomic.Int64
}

// loopbackResolver gives every name the address 127.0.0.1.
func loopbackResolver(s *site) string {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	s.must(err)
	s.t.Cleanup(func() { _ = conn.Close() })
	server := &dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if reply.RecursionAvailable = true; query.Question[0].Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(127, 0, 0, 1)}}
		}
		_ = w.WriteMsg(reply)
	})}
	go func() { _ = server.ActivateAndServe() }()
	return conn.LocalAddr().String()
}

func startProxied(s *site, tool string, args ...string) *proxied {
	if _, err := exec.LookPath(tool); err != nil {
		s.t.Skipf("%s is not installed", tool)
	}
	p := &proxied{mux: http.NewServeMux()}
	p.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		p.reached.Add(1)
		n, _ := io.Copy(io.Discard, r.Body)
		_, _ = fmt.Fprintf(w, "served %s with %d bytes", r.URL.Path, n)
	})
	plain, secure := httptest.NewServer(p.mux), httptest.NewUnstartedServer(p.mux)
	secure.EnableHTTP2, secure.TLS = true, &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	secure.StartTLS()
	s.t.Cleanup(plain.Close)
	s.t.Cleanup(secure.Close)
	p.plain, p.secure = strings.Replace(plain.URL, "127.0.0.1", "example.com", 1), strings.Replace(secure.URL, "127.0.0.1", "example.com", 1)
	s.write("upstream.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})))
	s.env = append(s.env, "SSL_CERT_FILE="+s.path("upstream.pem"), "HOME="+s.dir, "GIT_CONFIG_NOSYSTEM=1")
	p.daemon = s.serve(append([]string{"--http", "0", "--dns-upstream", loopbackResolver(s)}, args...)...)
	return p
}

// curl returns the headers and the body of every reply, and its own complaints.
func (p *proxied) curl(args ...string) string {
	out, _ := p.command("curl", append([]string{"-q", "-sSi", "--max-time", "60", "--proxy", p.addrs["http"]}, args...)...).CombinedOutput()
	return string(out)
}

func TestCurlThroughTheProxy(t *testing.T) {
	p := startProxied(newSite(t, proxyRules), "curl", allowLoopback)
	p.contains(p.curl(p.plain+"/rationed"), "200 OK", "served /rationed")
	p.contains(p.curl("--proxytunnel", p.plain+"/a"), "Connection established", "served /a")
	p.contains(p.curl("--cacert", "upstream.pem", p.secure+"/admin"), "HTTP/2 200", "served /admin")
	p.contains(p.curl("-H", "Transfer-Encoding: chunked", "-d", "hello", p.plain+"/b"), "with 5 bytes")

	p.contains(p.curl(p.plain+"/rationed"), "429 Too Many", "Retry-After: ", "weir: ration: 1 of 1")
	p.contains(p.curl("--proxytunnel", p.plain+"/admin"), "403 Forbidden", "Weir-Rule: no-admin")
	p.contains(p.curl("--connect-to", "::"+strings.TrimPrefix(p.secure, "https://"), "https://other.test/"), "unrecognized name")
	if n := p.reached.Load(); n != 4 {
		t.Errorf("%d requests reached the upstream", n)
	}
	p.contains(p.api(p.token(), "GET", "/metrics", ""), "weir_http_refused_total 2", "weir_http_misdirected_total 1")
	p.stop()
}

func TestCurlIsIntercepted(t *testing.T) {
	p := startProxied(newSite(t, proxyRules), "curl", allowLoopback, "--intercept")
	p.write("weir.pem", p.weir("", "ca"))
	p.contains(p.curl("--cacert", "weir.pem", "--http1.1", p.secure+"/a"), "HTTP/1.1 200 OK", "served /a")
	p.contains(p.curl("--cacert", strings.TrimSpace(p.weir("", "ca", "--path")), "--http2", p.secure+"/b"), "HTTP/2 200", "served /b")
	p.contains(p.curl("--cacert", "weir.pem", "-H", "Host: other.test", p.secure), "HTTP/2 421")
	p.contains(p.curl("--cacert", "weir.pem", "--proxy-user", "vm:hush-1", "-H", "Authorization: Bearer hush-2", "-b", "id=hush-3", "-d", "hush-4",
		p.secure+"/admin/sk-hush0123456789abcdefghijklmn?key=hush-5"), "HTTP/2 403", "no-admin")
	p.stop()
	p.contains(p.weir("", "ledger", "query", "--json"), `"no-admin"`, `"host":"example.com"`, `"tunnel":"intercepted"`)
	files, err := filepath.Glob(p.path("data/*"))
	p.must(err)
	for _, name := range files {
		if data, _ := os.ReadFile(name); strings.Contains(string(data)+p.log(), "hush") {
			t.Errorf("a secret is in %s or the log", name)
		}
	}
	if n := p.reached.Load(); n != 2 {
		t.Errorf("%d requests reached the upstream", n)
	}
}

func TestCurlUpgradesToAWebsocket(t *testing.T) {
	p := startProxied(newSite(t, proxyRules), "curl", allowLoopback, "--intercept")
	p.mux.HandleFunc("/socket", func(w http.ResponseWriter, r *http.Request) {
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			_ = conn.Write(r.Context(), websocket.MessageText, []byte("a first message"))
			_ = conn.CloseNow()
		}
	})
	p.write("weir.pem", p.weir("", "ca"))
	for _, args := range [][]string{{p.plain + "/socket"}, {"--proxytunnel", p.plain + "/socket"}, {p.secure + "/socket"}} {
		p.contains(p.curl(append(args, "--http1.1", "--cacert", "weir.pem", "-H", "Connection: Upgrade", "-H", "Upgrade: websocket",
			"-H", "Sec-WebSocket-Version: 13", "-H", "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==")...), "101 Switching", "a first message")
	}
}

func TestGitClonesThroughTheProxy(t *testing.T) {
	s := newSite(t, "")
	s.write("guests.yaml", "guests:\n  - {vm: vm-1, token: a-token-for-the-first-vm}\n")
	p := startProxied(s, "git", allowLoopback, "--intercept", "--guests", "guests.yaml")
	git := func(args ...string) {
		t.Helper()
		if out, err := p.command("git", args...).CombinedOutput(); err != nil {
			t.Fatalf("git %v: %v\n%s", args, err, out)
		}
	}
	git("init", "origin")
	p.write("origin/file", "the content")
	git("-C", "origin", "add", "file")
	git("-C", "origin", "-c", "user.name=a", "-c", "user.email=a@a.test", "commit", "-m", "first")
	program, err := exec.LookPath("git")
	p.must(err)
	p.mux.Handle("/origin/", &cgi.Handler{Path: program, Args: []string{"http-backend"}, Env: []string{"GIT_PROJECT_ROOT=" + p.dir, "GIT_HTTP_EXPORT_ALL=1"}})
	p.write("weir.pem", p.weir("", "ca"))
	for folder, url := range map[string]string{"plain": p.plain, "secure": p.secure} {
		git("-c", "http.proxy=http://vm:a-token-for-the-first-vm@"+p.addrs["http"], "-c", "http.sslCAInfo="+p.path("weir.pem"), "clone", url+"/origin", folder)
		data, err := os.ReadFile(p.path(folder + "/file"))
		p.must(err)
		p.contains(string(data), "the content")
	}
}

// Every name resolves to loopback, which is not allowed here, so a rule that failed would still dial nothing.
func TestTheDefaultRulesCloseBypasses(t *testing.T) {
	const chat = "api.openai.com/v1/chat/completions"
	released := make(chan struct{})
	close(released)
	t.Run("opaque", func(t *testing.T) {
		p := startProxied(newSite(t, ""), "curl")
		p.contains(p.curl("https://"+chat), "403 Forbidden", "Weir-Rule: bypass-model")
		p.contains(p.curl("https://dns.google/resolve"), "403 Forbidden", "Weir-Rule: bypass-dns")
		p.contains(p.curl("-H", "Accept: application/dns-json", p.plain+"/q?name=a.test"), "403 Forbidden", "bypass-dns")
	})
	t.Run("intercepted", func(t *testing.T) {
		p := startProxied(newSite(t, ""), "curl", "--intercept", "--model-upstream", "openai="+mockProvider(t, released))
		p.write("weir.pem", p.weir("", "ca"))
		for _, scheme := range []string{"http://", "https://"} {
			p.contains(p.curl("--cacert", "weir.pem", "-d", chatRequest, scheme+chat), "Hello there", "[DONE]")
		}
		p.contains(p.curl("-d", chatRequest, "http://api.sambanova.ai/v1/chat/completions"), "403 Forbidden", "bypass-model")
		p.stop()
		if calls := p.weir("", "ledger", "calls", "--json"); strings.Count(calls, `"output_tokens":500`) != 2 {
			t.Errorf("want two settled calls in:\n%s", calls)
		}
	})
}
