package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/go-json-experiment/json"
)

const (
	proxyClients = 32
	pageSize     = 1000
	promptSize   = 400_000
	completion   = `{"id":"c","model":"gpt-4o","choices":[{"index":0,"message":{"content":"Done."},"finish_reason":"stop"}],"usage":{"prompt_tokens":100000,"completion_tokens":2}}`
)

// roomy keeps every default rule, with limits that one VM's load does not reach.
var roomy = []string{
	"WEIR_HTTP_HOST_PER_MINUTE=1000000000", "WEIR_HTTP_VM_PER_MINUTE=1000000000", "WEIR_UPLOAD_BYTES_PER_HOUR=1000GB",
	"WEIR_VM_USD_PER_DAY=1000000", "WEIR_PROFILE_USD_PER_DAY=1000000", "WEIR_CORP_USD_PER_MONTH=1000000",
	"WEIR_VM_TOKENS_PER_HOUR=1000000000000", "WEIR_PROFILE_TOKENS_PER_HOUR=1000000000000", "WEIR_CORP_TOKENS_PER_HOUR=1000000000000",
}

// benchProxy has clients fetch a small page by name, on connections that they keep.
// Neither proxy asks a resolver: Weir knows .localhost, and Squid has a hosts file.
func benchProxy() {
	site := startNginx(`return 200 "` + strings.Repeat("x", pageSize) + `";`)
	host := "site.localhost" + strings.TrimPrefix(site.addr, "127.0.0.1")
	request := []byte("GET http://" + host + "/page HTTP/1.1\r\nHost: " + host + "\r\nUser-Agent: bench\r\nAccept: */*\r\n\r\n")
	squid, weir := startSquid(), startAdapter("--http", "--allow-private", "127.0.0.1")
	fetch := func(p *proxy) func() float64 {
		var clients []func()
		for range proxyClients {
			clients = append(clients, p.client(request, pageSize))
		}
		return rate(proxyClients, func(caller, _ int) { clients[caller]() })
	}
	r := inTurns(fetch(squid), fetch(weir))
	squid.report("Squid, no cache", r[0], "a second")
	weir.report("the HTTP proxy", r[1], "a second")
	atLeast("the HTTP proxy / Squid", r[1]/r[0], 1)
}

// benchModel has one client make calls with a long prompt, which a mock provider answers at once.
func benchModel() {
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		must(io.Copy(io.Discard, r.Body))
		w.Header().Set("Content-Type", "application/json")
		must(io.WriteString(w, completion))
	}))
	defer provider.Close()
	post := func(body []byte) []byte {
		return fmt.Appendf(nil, "POST /openai/v1/chat/completions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	}
	request := post(longPrompt())
	nginx := startNginx(`proxy_pass http://provider; proxy_http_version 1.1; proxy_set_header Connection "";`,
		"upstream provider { server "+provider.Listener.Addr().String()+"; keepalive 4; keepalive_requests 1000000000; }")
	weir := startAdapter("--model", "--model-upstream", "openai="+provider.URL)
	r := inTurns(median(nginx.client(request, len(completion))), median(weir.client(request, len(completion))))
	nginx.report("nginx, a 400 kB prompt", r[0], "µs")
	weir.report("the model adapter", r[1], "µs")
	atMost("the model adapter / nginx", r[1]/r[0], 4)

	// What is left without the prompt is mostly the two commits.
	short := post([]byte(`{"model":"gpt-4o","max_tokens":1000,"messages":[{"role":"user","content":"Hello"}]}`))
	figure("the model adapter, a prompt of one word", inTurns(median(weir.client(short, len(completion))))[0], "µs")
}

// longPrompt is a coding agent's conversation: a message for each file of Weir's source.
func longPrompt() []byte {
	var messages []map[string]string
	for _, file := range must(filepath.Glob("../../*/*.go")) {
		messages = append(messages, map[string]string{"role": "user", "content": string(must(os.ReadFile(file)))})
		if list := must(json.Marshal(messages)); len(list) >= promptSize {
			return fmt.Appendf(nil, `{"model":"gpt-4o","max_tokens":1000,"messages":%s}`, list)
		}
	}
	check(fmt.Errorf("the source is less than %d bytes", promptSize))
	return nil
}

// proxy is a process that serves HTTP.
type proxy struct {
	addr     string
	pid      int
	idleCPU  float64
	requests atomic.Int64
}

func freeAddr() string {
	probe := must(net.Listen("tcp", "127.0.0.1:0"))
	defer probe.Close()
	return probe.Addr().String()
}

// startProxy runs a program until it listens at addr.
func startProxy(addr, program string, args ...string) *proxy {
	ctx, cancel := context.WithTimeout(context.Background(), lifetime)
	cmd := exec.CommandContext(ctx, program, args...)
	var out bytes.Buffer
	cmd.Env, cmd.Stderr, cmd.Cancel = roomy, &out, func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	check(cmd.Start())
	stop := func() {
		cancel()
		_ = cmd.Wait()
	}
	stops = append(stops, stop)
	for range 200 {
		time.Sleep(50 * time.Millisecond)
		if conn, err := net.Dial("tcp", addr); err == nil {
			conn.Close()
			p := &proxy{addr: addr, pid: cmd.Process.Pid}
			p.idleCPU = p.cpu()
			return p
		}
	}
	stop()
	check(fmt.Errorf("%s did not start: %s", program, &out))
	return nil
}

// startAdapter runs weir serve with the one adapter that a flag names.
func startAdapter(flag string, args ...string) *proxy {
	addr := freeAddr()
	return startProxy(addr, *weirPath, append([]string{
		"serve", "--data", tempDir(), "--bus", "0", "--api", "0", "--dns", "off", "--http", "off", "--model", "off", "--dns-upstream", "127.0.0.1:1", flag, addr,
	}, args...)...)
}

// startNginx serves one location, with bodies kept in memory and no log.
func startNginx(location string, more ...string) *proxy {
	dir, addr := tempDir(), freeAddr()
	check(os.WriteFile(dir+"/conf", []byte(`daemon off; master_process off; pid pid; error_log stderr; events {} http {
		access_log off; keepalive_requests 1000000000; client_body_buffer_size 1m;
		client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
		`+strings.Join(more, "")+` server { listen `+addr+`; location / { `+location+` } } }`), 0o600))
	return startProxy(addr, "nginx", "-e", "stderr", "-p", dir, "-c", "conf")
}

func startSquid() *proxy {
	dir, addr := tempDir(), freeAddr()
	check(os.Chmod(dir, 0o755)) // Started by root, Squid becomes another user.
	check(os.WriteFile(dir+"/hosts", []byte("127.0.0.1 site.localhost\n"), 0o644))
	check(os.WriteFile(dir+"/conf", []byte(strings.Join([]string{
		"http_port " + addr, "hosts_file " + dir + "/hosts", "dns_nameservers 127.0.0.1", "visible_hostname localhost",
		"http_access allow localhost", "cache deny all", "cache_mem 0", "access_log none", "cache_log /dev/null",
		"pid_filename none", "netdb_filename none", "pinger_enable off", "shutdown_lifetime 0 seconds", "",
	}, "\n")), 0o644))
	return startProxy(addr, "squid", "-N", "-n", "bench"+strconv.Itoa(os.Getpid()), "-f", dir+"/conf")
}

// client returns a call on a connection of its own. It costs less than net/http's
// client, which would take much of the machine.
func (p *proxy) client(request []byte, replySize int) func() {
	conn := must(net.Dial("tcp", p.addr))
	stops = append(stops, func() { conn.Close() })
	replies := bufio.NewReader(conn)
	return func() {
		must(conn.Write(request))
		reply, err := http.ReadResponse(replies, nil)
		check(err)
		defer reply.Body.Close()
		if reply.StatusCode != http.StatusOK {
			check(fmt.Errorf("%s: %s", reply.Status, must(io.ReadAll(reply.Body))))
		}
		if size := must(io.Copy(io.Discard, reply.Body)); size != int64(replySize) {
			check(fmt.Errorf("a reply has %d bytes, not %d", size, replySize))
		}
		p.requests.Add(1)
	}
}

// cpu is the time that the process has run, in µs. Only Linux tells.
func (p *proxy) cpu() (total float64) {
	for _, thread := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.pid))) {
		var ns float64
		must(fmt.Sscan(string(must(os.ReadFile(thread))), &ns))
		total += ns / 1000
	}
	return total
}

func (p *proxy) report(name string, value float64, unit string) {
	if figure(name, value, unit); runtime.GOOS == "linux" {
		figure(name+", CPU", (p.cpu()-p.idleCPU)/float64(p.requests.Load()), "µs a request")
	}
}
