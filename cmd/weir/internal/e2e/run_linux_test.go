package e2e

import (
	"bufio"
	"compress/gzip"
	"crypto/tls"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/miekg/dns"
)

const realKey = "sk-ant-api03-theRealValue0123456789abcdefghij"

// world is a user's home, and an internet where every name below example.com leads to one server.
type world struct {
	*site
	mux  *http.ServeMux
	mu   sync.Mutex
	seen []string
}

func (w *world) saw(text string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen = append(w.seen, text)
}

// arrived is the names that were looked up, and the requests that came.
func (w *world) arrived() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(w.seen, "\n")
}

func newWorld(t *testing.T, tools ...string) *world {
	for _, tool := range append(tools, "curl") {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("%s is not installed", tool)
		}
	}
	w := &world{site: newSite(t, ""), mux: http.NewServeMux()}
	w.mux.HandleFunc("/", func(out http.ResponseWriter, r *http.Request) { fmt.Fprint(out, "served ", r.URL.Path, "\n") })
	w.mux.HandleFunc("/v1/messages", func(out http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(out, `{"type":"message","model":"claude-opus-4-1","content":[],"usage":{"input_tokens":10,"output_tokens":2000}}`)
	})
	for _, port := range []string{"80", "443"} {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			w.saw(fmt.Sprint(r.Host, r.RequestURI, " ", r.Header.Get("Authorization"), r.Header.Get("X-Api-Key")))
			w.mux.ServeHTTP(out, r)
		}))
		listener, err := net.Listen("tcp", "127.0.0.1:"+port)
		w.must(err)
		if server.Listener, server.TLS = listener, new(tls.Config); port == "80" {
			server.Start()
		} else {
			server.StartTLS()
			w.write("upstream.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
		}
		t.Cleanup(server.Close)
	}
	resolver := &dns.Server{Addr: "127.0.0.1:5353", Net: "udp", Handler: dns.HandlerFunc(func(out dns.ResponseWriter, query *dns.Msg) {
		reply, q := new(dns.Msg).SetReply(query), query.Question[0]
		w.saw("lookup " + q.Name)
		if reply.RecursionAvailable = true; !strings.HasSuffix(q.Name, "example.com.") {
			reply.Rcode = dns.RcodeNameError
		} else if q.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(127, 0, 0, 1)}}
		}
		_ = out.WriteMsg(reply)
	})}
	started := make(chan struct{})
	resolver.NotifyStartedFunc = func() { close(started) }
	go func() { _ = resolver.ListenAndServe() }()
	<-started
	w.env = append(w.env, "HOME="+w.dir, "SSL_CERT_FILE="+w.path("upstream.pem"), "ANTHROPIC_API_KEY="+realKey,
		"WEIR_DNS_UPSTREAM=127.0.0.1:5353", "WEIR_ALLOW_PRIVATE=127.0.0.1", "WEIR_MODEL_UPSTREAM=anthropic=http://127.0.0.1:80")
	return w
}

func (w *world) confine(script string, flags ...string) *exec.Cmd {
	return w.command("weir", append(append([]string{"run"}, flags...), "--", "sh", "-c", script)...)
}

// run returns all that a script and Weir print.
func (w *world) run(script string, flags ...string) string {
	out, _ := w.confine(script, flags...).CombinedOutput()
	return string(out)
}

func (w *world) lacks(text string, unwanted ...string) {
	w.t.Helper()
	for _, part := range unwanted {
		if strings.Contains(text, part) {
			w.t.Errorf("do not want %s in:\n%s", part, text)
		}
	}
}

// waiting is a run whose script has said ready, and waits for a line.
type waiting struct {
	*exec.Cmd
	in  io.WriteCloser
	out *bufio.Reader
}

func (w *world) begin(script string, flags ...string) waiting {
	cmd := w.confine("echo ready; read _; "+script, flags...)
	in, err := cmd.StdinPipe()
	w.must(err)
	out, err := cmd.StdoutPipe()
	w.must(err)
	w.must(cmd.Start())
	r := waiting{cmd, in, bufio.NewReader(out)}
	line, _ := r.out.ReadString('\n')
	w.contains(line, "ready")
	return r
}

func (r waiting) finish() string {
	_ = r.in.Close()
	out, _ := io.ReadAll(r.out)
	_ = r.Wait()
	return string(out)
}

const askClaude = `curl -s https://api.anthropic.com/v1/messages -H "x-api-key: $ANTHROPIC_API_KEY" -d '{"model":"claude-opus-4-1","max_tokens":2000}'; `

func TestRunIsTheOnlyWayOut(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	out := w.run(`bare() { env -i PATH="$PATH" curl -sS -m 20 "$@"; }
		curl -s https://a.example.com/proxied; bare https://a.example.com/direct; bare http://a.example.com/plain
		curl -s https://b.example.com/unlisted; bare https://c.example.com/unlisted; bare https://nothing.invalid/
		bare http://127.0.0.1/loopback; bare http://198.18.9.9/literal`, "--allow", "a.example.com,nothing.invalid")
	w.contains(out, "served /proxied", "served /direct", "served /plain", "resolve host: nothing.invalid", "weir: weir-run-allow",
		"reached a.example.com\n", "refused b.example.com: not listed; add --allow b.example.com", "add --allow c.example.com")
	w.lacks(w.arrived(), "unlisted", "b.example.com", "c.example.com", "/loopback", "/literal")
	w.contains(w.weir("", "ledger", "query", "--verdict", "block"), "b.example.com", "c.example.com")

	w.contains(w.run(`curl -sv https://a.example.com/pinned`, "--no-intercept", "*.example.com"), "served /pinned", "O=Acme Co")
}

func TestRunKeepsTheGuestFromItsKeeper(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t, "unshare")
	w.must(os.MkdirAll(w.path("project/policy"), 0o755))
	const rule = "rules: [{id: no-b, event: http.request, match: 'http.host == \"b.example.com\"', action: block}]"
	w.write("project/policy/rules.yaml", rule)
	for _, name := range []string{"agent.sock", "other.sock", "allowed.sock"} {
		listener, err := net.Listen("unix", w.path(name))
		w.must(err)
		defer listener.Close()
	}
	w.env = append(w.env, "SSH_AUTH_SOCK="+w.path("agent.sock"), "WEIR_TOKEN=the-operator-token-of-this-test")
	for name, c := range map[string]struct{ script, want, unwanted string }{
		"read the data folder":   {"cat data/ca-key.pem data/policy.json", "Permission denied", "PRIVATE KEY"},
		"uncover it":             {"test-probe unmount data; unshare -Urm sh -c 'test-probe unmount data; cat data/ca-key.pem'", "unmount: invalid argument", "PRIVATE KEY"},
		"read Weir's variables":  {"env; cat /proc/*/environ", "HTTPS_PROXY=", "the-operator-token"},
		"see Weir":               {"cat /proc/[0-9]*/cmdline", "__confine", "--rules"},
		"trace it":               {"test-probe trace", "trace: operation not permitted", "nil"},
		"signal it":              {"kill -9 -1; kill -9 0", " spent $0.00", "nothing"},
		"freeze it":              {"find /sys/fs/cgroup -name cgroup.procs -writable; awk '$2 == \"/sys/fs/cgroup\" {m = $4} END {print m}' /proc/mounts", " spent $0.00", "\nrw,"},
		"edit the rules":         {"echo > project/policy/rules.yaml; touch project/policy/new.yaml; echo done", "Read-only file system", "nothing"},
		"move them aside":        {"mv project/policy project/old; mv project old; unshare -Urm mv project old; ls -d old project/old", "busy", "old\n"},
		"use the SSH agent":      {"test-probe unix agent.sock; env", "unix: connection refused", "SSH_AUTH_SOCK"},
		"use another socket":     {"test-probe unix other.sock", "unix: connection refused", "nil"},
		"see the host's /run":    {"echo /run/*", "/run/user /run/weir\n", "nothing"},
		"reach a hypervisor":     {"test-probe vsock", "vsock: address family not supported", "nil"},
		"type into the terminal": {"test-probe type", "type: operation not permitted", "nil"},
		"change its network":     {"grep Cap[EPA] /proc/self/status | cut -f2 | sort -u | xargs", "\n0000000000000000\n", "nothing"},
	} {
		out := w.run(c.script, "--rules", "project/policy")
		if !strings.Contains(out, c.want) || strings.Contains(out, c.unwanted) {
			t.Errorf("the guest must not %s; want %q and not %q in:\n%s", name, c.want, c.unwanted, out)
		}
	}
	if text, err := os.ReadFile(w.path("project/policy/rules.yaml")); string(text) != rule {
		t.Errorf("the rules are now %q (%v)", text, err)
	}
	w.contains(w.run("test-probe unix allowed.sock; unshare -Urmnpf --mount-proc id -u", "--allow-socket", "allowed.sock"), "unix: <nil>", "\n0\n")
}

func TestRunKeepsSecretsOutside(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	const token = "ghp_aRealToken/0123456789+abcdefghijklmnop"
	w.mux.HandleFunc("/echo", func(out http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		echo := fmt.Sprintln("echo", r.Header.Get("Authorization"), password, r.URL.RawQuery, r.FormValue("key"))
		out.Header().Set("X-Echo", strings.TrimSpace(echo))
		if r.FormValue("zip") != "" {
			out.Header().Set("Content-Encoding", "gzip")
			zipped := gzip.NewWriter(out)
			fmt.Fprint(zipped, echo)
			_ = zipped.Close()
			return
		}
		for i := range echo {
			fmt.Fprint(out, echo[i:i+1])
			_ = http.NewResponseController(out).Flush()
		}
	})
	w.write("token.txt", token+"\n")
	out := w.run(`env; cat token.txt; get() { curl -si --compressed "$@"; }
		get -H "Authorization: Bearer $TOKEN" https://a.example.com/echo; get -u "ann:$TOKEN" 'https://a.example.com/echo?zip=1'
		get "https://a.example.com/echo?key=$TOKEN"
		get -H "Authorization: Bearer $TOKEN" https://b.example.com/elsewhere; get -H "Authorization: Bearer $TOKEN" http://a.example.com/insecure; `+askClaude,
		"--secret", "TOKEN=a.example.com", "--secret-file", "TOKEN=token.txt", "--record", "recording")
	basic := base64.StdEncoding.EncodeToString([]byte("ann:" + token))
	w.contains(w.arrived(), "/echo Bearer "+token, "zip=1 Basic "+basic, "key=ghp_aRealToken%2F", "/v1/messages "+realKey)
	w.lacks(w.arrived(), "elsewhere Bearer "+token, "insecure Bearer "+token)
	w.contains(out, "TOKEN=ghp_", "ANTHROPIC_API_KEY=sk-ant-api03-", "\necho Bearer ghp_", "\necho Basic ", "\necho   key=ghp_")
	w.contains(w.weir("", "ledger", "query", "--json"), `"rule":"weir-secret-misplaced"`, `"credential":"TOKEN"`, "b.example.com")
	w.contains(w.weir("", "ledger", "calls", "--json"), `"credential":"ANTHROPIC_API_KEY"`)
	for _, folder := range []string{"data", "recording"} {
		w.must(filepath.WalkDir(w.path(folder), func(path string, _ fs.DirEntry, err error) error {
			text, _ := os.ReadFile(path)
			out += string(text)
			return err
		}))
	}
	if strings.Contains(out, "RealToken") || strings.Contains(out, "theRealValue") || strings.Contains(out, basic[12:]) {
		t.Error("a secret is in the guest's output, the data folder or the recording")
	}
}

func TestServeKeepsSecretsFromItsGuests(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	d := w.serve("--model", "0", "--secret-command", "ANTHROPIC_API_KEY=echo sk-ant-api03-fromACommand0123456789abcdefgh")
	_, placeholder, _ := strings.Cut(d.log(), `"placeholder":"`)
	placeholder, _, _ = strings.Cut(placeholder, `"`)
	w.must(w.command("curl", "-sf", "http://"+d.addrs["model"]+"/anthropic/v1/messages", "-H", "x-api-key: "+placeholder, "-d", `{"max_tokens":5}`).Run())
	w.contains(w.arrived(), "/v1/messages sk-ant-api03-fromACommand")
	w.lacks(d.log(), "fromACommand")
}

func TestRunsShareAnEngineAndHaveTheirOwnBudgets(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	first, second := w.begin(""), w.begin(askClaude, "--vm", "second")
	w.contains(w.run("true", "--vm", "second"), "another run is the VM second")
	w.contains(w.run("true", "--pack", "login"), "with other rules or prices")
	first.finish()
	w.contains(w.run(strings.Repeat(askClaude, 4), "--budget", "0.5"), "spent $0.45 of $0.5 in 3 model calls", "refused a call to claude-opus-4-1", "raise --budget")
	w.contains(second.finish(), `"output_tokens":2000`)
	if _, err := os.Stat(w.path("data/endpoints.json")); err == nil {
		t.Error("the engine outlived the last run")
	}
	w.contains(w.weir("", "ledger", "spend"), "$0.6006")
}

func TestRunAsksOnceAboutAnUnlistedHost(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	r := w.begin("env -i curl -s https://b.example.com/one https://b.example.com/two; curl -s https://b.example.com/three", "--ask-unlisted")
	w.must(r.in.Close())
	var asks []string
	for len(asks) == 0 {
		asks = strings.Fields(w.weir("", "asks", "list"))
	}
	w.lacks(w.arrived(), "b.example.com")
	w.weir("", "asks", "approve", asks[8])
	w.contains(r.finish(), "served /one", "served /two", "served /three")
}

func TestRunEndsAsItsCommandDoes(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	for command, want := range map[string]int{"exit 7": 7, "kill -9 $$": 137, "no-such-program": 127} {
		cmd := w.confine(command)
		if _ = cmd.Run(); cmd.ProcessState.ExitCode() != want {
			t.Errorf("%s: %s", command, cmd.ProcessState)
		}
	}
	if out, _, status := w.try("in", "run", "cat"); out != "in" || status != 0 {
		t.Errorf("cat gave %q and %d", out, status)
	}
	r := w.begin("")
	w.must(r.Process.Signal(syscall.SIGTERM))
	if _, _ = io.ReadAll(r.out); r.Wait() == nil || r.ProcessState.ExitCode() != 143 {
		t.Errorf("after SIGTERM: %s", r.ProcessState)
	}

	// The output ends only when no process of the guest is left.
	r = w.begin("sleep 1000 & echo started; wait")
	w.must(r.in.Close())
	_, _ = r.out.ReadString('\n')
	w.must(r.Process.Kill())
	r.finish()
	w.contains(w.run("echo again"), "again")
}

func TestRunRefusesWhereItCannotConfine(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t, "unshare")
	without := func(flag string) string {
		out, _ := w.command("unshare", "-Ur", "sh", "-c", "echo 0 > /proc/sys/user/max_user_namespaces; weir run "+flag+" curl -s https://a.example.com/ran; echo status $?").CombinedOutput()
		return string(out)
	}
	w.contains(without(""), "cannot make the namespaces", "--unconfined", "status 125")
	w.lacks(w.arrived(), "/ran")
	w.contains(without("--unconfined"), "NOT CONFINED", "served /ran", "status 0")
}
