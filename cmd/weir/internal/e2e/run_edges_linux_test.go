package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

// ssh binds a connection's master socket under one name, and links it to another.
func TestRunCoversSocketsThatGoByAnotherName(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	w.must(os.Mkdir(w.path("ssh"), 0o700))
	for _, name := range []string{w.path("ssh/m.tmp"), "relative.sock"} {
		listener, err := net.Listen("unix", name)
		w.must(err)
		defer listener.Close()
	}
	w.must(os.Rename(w.path("ssh/m.tmp"), w.path("ssh/m")))
	here, err := os.Getwd()
	w.must(err)
	w.contains(w.run("test-probe unix ssh/m"), "unix: connection refused")
	w.contains(w.run("test-probe unix "+here+"/relative.sock"), "unix: connection refused")
}

func TestRunCoversFilesThatAreReplaced(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	const rules = "rules: [{id: no-b, event: http.request, match: 'http.host == \"b.example.com\"', action: block}]"
	w.must(os.Mkdir(w.path("keys"), 0o700))
	write := func(value string) {
		w.write("rules.yaml", rules)
		w.write("token", value)
		w.write("keys/token", value)
	}
	write("aRealToken-first")
	r := w.begin(`for i in $(seq 200); do [ -s token -o -w rules.yaml ] || break; sleep .01; done
		cat token; echo > rules.yaml; curl -s -H "Authorization: $B" https://a.example.com/rotated`,
		"--rules", "rules.yaml", "--secret", "A=a.example.com", "--secret-file", "A=token", "--secret", "B=a.example.com", "--secret-file", "B=keys/token")
	write("aRealToken-second")
	out := r.finish()
	w.contains(out, "served /rotated")
	w.lacks(out, "RealToken")
	text, _ := os.ReadFile(w.path("rules.yaml"))
	w.contains(string(text), rules)

	w.contains(w.run("echo ran", "--record", "data/recording"), "ran\n")

	// A folder of its own also hides the file that is to take the secret's place.
	r = w.begin("cat keys/*", "--secret", "B=a.example.com", "--secret-file", "B=keys/token")
	w.write("keys/token.new", "aRealToken-third")
	w.lacks(r.finish(), "RealToken")
}

func TestRunPassesDescriptorsOnButNoSecretOnes(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	shell := func(script string) string {
		out, _ := w.command("sh", "-c", script).CombinedOutput()
		return string(out)
	}
	w.write("three", "from three\n")
	w.write("token", "aRealToken-in-a-file")
	w.contains(shell(`weir run sh -c 'cat <&3; echo to four >&4' 3<three 4>&1`), "from three", "to four")
	w.contains(shell(`weir run echo closed <&-`), "closed\n")
	out := shell(`weir run --secret T=a.example.com --secret-file T=/dev/fd/7 sh -c 'cat <&7; echo ran' 7<token`)
	w.contains(out, "ran\n")
	w.lacks(out, "RealToken")

	// A pipe has its value only once.
	shell(`echo aRealToken-in-a-pipe | weir run --secret T=a.example.com --secret-file T=/dev/stdin sh -c 'sleep 1.1; curl -H "Authorization: $T" https://a.example.com/piped'`)
	w.contains(w.arrived(), "/piped aRealToken-in-a-pipe")
}

func TestRunOutlivesTheReaderOfItsNotes(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	reader, writer, err := os.Pipe()
	w.must(err)
	w.must(reader.Close())
	cmd := w.confine("exit 7")
	cmd.Stderr = writer
	if _ = cmd.Run(); cmd.ProcessState.ExitCode() != 7 {
		t.Errorf("the run ended with %s", cmd.ProcessState)
	}
	w.contains(w.run(`(yes; echo "status $?" >&2) | true`), "status 141")
}

func TestRunRefusesABudgetThatCannotBind(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	// The default rules refuse such tunnels by themselves.
	w.write("rules.yaml", "rules: [{id: any, event: signal, action: detect}]")
	w.env = append(w.env, "WEIR_RULES=rules.yaml")
	w.contains(w.run(askClaude, "--budget", "1", "--no-intercept", "*.anthropic.com"), "--budget cannot count", "--no-intercept")
	w.contains(w.run(askClaude, "--budget", "1", "--allow-tcp", "api.anthropic.com:443"), "--budget cannot count", "--allow-tcp")
	w.contains(w.run("curl -s https://a.example.com/pinned", "--budget", "1", "--no-intercept", "*.example.com", "--allow-tcp", "db.example.com:5432"), "served /pinned")

	w.env = append(w.env, "ANTHROPIC_BASE_URL=https://gateway.example.com", "WEIR_MODEL_UPSTREAM=openai=http://127.0.0.1:80")
	const call = `curl -s $ANTHROPIC_BASE_URL/v1/messages -H "x-api-key: $ANTHROPIC_API_KEY" -d '{"model":"claude-opus-4-1","max_tokens":2000}'`
	w.contains(w.run(call, "--budget", "0"), "--model-upstream anthropic=$ANTHROPIC_BASE_URL")
	w.contains(w.run(call, "--budget", "0", "--model-upstream", "anthropic=https://gateway.example.com"), "raise --budget")
	w.lacks(w.arrived(), "/v1/messages")
}

func TestRunCatchesEveryPortAndLeavesTheGuestItsOwn(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	w.mux.HandleFunc("/upload", func(out http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprintln(out, "took", n)
	})
	listener, err := net.Listen("tcp", "127.0.0.1:8080")
	w.must(err)
	defer listener.Close()
	go func() { _ = http.Serve(listener, w.mux) }()
	out := w.run(`bare() { env -i PATH="$PATH" curl -sS -m 20 "$@"; }
		head -c 20000000 /dev/zero | bare -T - https://a.example.com/upload
		bare http://a.example.com:8080/high; bare http://127.0.0.1:8080/loopback; bare http://192.0.2.1:8080/literal
		curl -s -p http://a.example.com:5432/; test-probe listen 127.0.0.1:5432`, "--allow", "a.example.com", "--allow-tcp", "a.example.com:5432")
	w.contains(out, "took 20000000", "no reply from a.example.com:5432: dial tcp 127.0.0.1:5432: connect: connection refused")
	w.lacks(out, "served /loopback")
	if strings.Contains(out, "only to ports") {
		t.Skipf("this kernel has no nftables:\n%s", out)
	}
	w.contains(out, "served /high", "add --allow 192.0.2.1", "listen: <nil>")
}

func TestRunJoinsAnEngineWithAHostToken(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	d := w.serve()
	w.write("host.token", w.weir("", "hosts", "add", "laptop", "--corp", "acme"))
	out := w.run("cat host.token; "+askClaude+askClaude, "--nats", d.addrs["nats"], "--token-file", "host.token", "--data", "own", "--budget", "0.151")
	w.contains(out, `"output_tokens":2000`, "spent $0.15", "raise --budget")
	token, _ := os.ReadFile(w.path("host.token"))
	w.lacks(out, strings.TrimSpace(string(token)))
}

func TestRunStartsAnEngineWithItsTokenAndWithoutItsDescriptors(t *testing.T) {
	if !isolated(t) {
		return
	}
	w := newWorld(t)
	w.write("operator.token", "the-operator-token-of-this-test")
	w.env = append(w.env, "WEIR_TOKEN_FILE=operator.token")
	reader, writer, err := os.Pipe()
	w.must(err)
	first := w.confine("echo >&3; read _")
	first.ExtraFiles = []*os.File{writer}
	in, err := first.StdinPipe()
	w.must(errors.Join(err, first.Start(), writer.Close()))
	_, err = reader.Read(make([]byte, 1))
	w.must(err)
	second := w.begin("")
	defer second.finish()
	w.must(errors.Join(in.Close(), reader.SetDeadline(time.Now().Add(patience))))
	_ = first.Wait()
	_, err = io.ReadAll(reader)
	w.must(err)
}

func TestTheHoldsOfAKilledRunBecomeEstimates(t *testing.T) {
	if !isolated(t) {
		return
	}
	w, arrived := newWorld(t), make(chan struct{})
	w.mux.HandleFunc("POST /v1/messages", func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		arrived <- struct{}{}
		<-r.Context().Done()
	})
	calling := func(vm string) waiting {
		r := w.begin(askClaude, "--vm", vm)
		_ = r.in.Close()
		<-arrived
		return r
	}
	kill := func(r waiting) {
		w.must(r.Process.Kill())
		_ = r.Wait()
	}
	w.serve()
	kill(calling("alone"))
	w.expectCalls(1, 0, 0)
	again := calling("alone")
	w.expectCalls(1, 1, 0)

	kill(calling("beside"))
	w.until("the other run has ended it", func() bool {
		return strings.Count(w.weir("", "ledger", "calls", "--json"), `"expired"`) == 2
	})
	w.expectCalls(1, 2, 0)
	kill(again)
	w.run("true")
	w.expectCalls(0, 3, 0)
}
