package released

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	token    = "the-operator-token"
	patience = 2 * time.Minute
)

func compareServers(t *testing.T, old, current build) {
	// Inside the released tree, the program imports the released client.
	must(t, os.CopyFS(filepath.Join(old.tree, "cmd/client"), os.DirFS("testdata/client")))
	client := filepath.Join(t.TempDir(), "client")
	run(t, old.tree, "go", "build", "-buildvcs=false", "-o", client, "./cmd/client")

	was := old.served(t, client)
	checkAllWasSeen(t, old, was)
	was.mustBeIn(t, current.served(t, client))
}

// hostBeforeEngine upgrades in the wrong order, which each adapter must log as the cause of its refusal.
func hostBeforeEngine(t *testing.T, old, current build) {
	upstream := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(upstream.Close)
	common := []string{"--api", "127.0.0.1:0", "--dns", "off", "--dns-upstream", upstream.Listener.Addr().String(), "--model-upstream", "openai=" + upstream.URL}
	engine := old.start(t, slices.Concat([]string{"serve", "--bus", "127.0.0.1:0", "--http", "off", "--model", "off"}, common))
	host := current.start(t, slices.Concat([]string{"host", "--nats", engine.NATS, "--http", "127.0.0.1:0", "--model", "127.0.0.1:0", "--allow-private", "127.0.0.1"}, common))
	proxied := &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: host.HTTP})}}
	for target, client := range map[string]*http.Client{"http://" + host.Model + "/openai/v1/files": http.DefaultClient, upstream.URL: proxied} {
		resp, err := client.Post(target, "text/plain", strings.NewReader("a file"))
		must(t, err)
		resp.Body.Close()
		for line := ""; !strings.Contains(line, "must be upgraded first"); {
			select {
			case line = <-host.later:
			case <-time.After(patience):
				t.Fatalf("%s got %s, and the log does not say why", target, resp.Status)
			}
		}
	}
}

// served starts an engine, a host and a cluster with every part on, has the
// released client use them, and returns what they offer.
func (b build) served(t *testing.T, client string) surface {
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, "{}")
	}))
	t.Cleanup(upstream.Close)
	rules, err := filepath.Abs("testdata/rules.yaml")
	must(t, err)
	adapters := []string{
		"--api", "127.0.0.1:0", "--dns", "127.0.0.1:0", "--http", "127.0.0.1:0", "--model", "127.0.0.1:0", "--guard", "127.0.0.1:0",
		"--dns-upstream", upstream.Listener.Addr().String(), "--guard-upstream", upstream.URL, "--intercept",
	}
	for _, provider := range []string{"openai", "anthropic", "gemini"} {
		adapters = append(adapters, "--model-upstream", provider+"="+upstream.URL)
	}
	s := surface{}

	engine := b.start(t, slices.Concat([]string{
		"serve", "--rules", rules, "--bus", "127.0.0.1:0", "--webhook", upstream.URL, "--retention", "90d", "--record", t.TempDir(),
	}, adapters))
	s.addLines("engine:", run(t, ".", client, "-nats", engine.NATS, "-token", token))
	s.addRoutes(t, "engine:", engine.API, apiRoutes)

	host := b.start(t, slices.Concat([]string{"host", "--nats", engine.NATS, "--origin", "host-1"}, adapters))
	s.addRoutes(t, "host:", host.API, apiRoutes)
	s.addRoutes(t, "host:", host.Model, modelRoutes)

	bus := startJetStream(t)
	member := b.start(t, slices.Concat([]string{"serve", "--rules", rules, "--cluster", "--replicas", "1", "--partition", "0", "--nats", bus}, adapters))
	s.addLines("cluster:", run(t, ".", client, "-nats", bus, "-token", token, "-partition", "0"))
	s.addRoutes(t, "cluster:", member.API, apiRoutes)
	s.addStreams(t, "cluster:", bus)
	return s
}

func (s surface) addLines(role, text string) {
	for line := range strings.Lines(text) {
		s.add(role, strings.TrimSpace(line))
	}
}

// logLine is what the tests need of the line that says where a process listens.
type logLine struct {
	Message string `json:"message"`
	API     string `json:"api"`
	NATS    string `json:"nats"`
	Model   string `json:"model"`
	HTTP    string `json:"http"`
	// later has the lines that follow, as far as it has room.
	later chan string
}

// start runs weir until the test ends, and returns once it is ready.
func (b build) start(t *testing.T, args []string) logLine {
	cmd := exec.Command(b.weir, append(args, "--data", t.TempDir(), "--log-format", "json")...)
	cmd.Env = []string{"WEIR_TOKEN=" + token}
	stderr, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	kill := func() { _ = cmd.Process.Kill() }
	t.Cleanup(func() { kill(); _ = cmd.Wait() })
	defer time.AfterFunc(patience, kill).Stop()

	var log strings.Builder
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		log.WriteString(lines.Text() + "\n")
		var line logLine
		if json.Unmarshal(lines.Bytes(), &line) == nil && line.Message == "ready" {
			line.later = make(chan string, 100)
			go func() {
				for lines.Scan() {
					select {
					case line.later <- lines.Text():
					default:
					}
				}
			}()
			return line
		}
	}
	t.Fatalf("weir %s, built from %s, did not become ready:\n%s", strings.Join(args, " "), b.tree, &log)
	return logLine{}
}

// startJetStream runs a NATS server that maps every corp to partition 0.
func startJetStream(t *testing.T) (url string) {
	server, err := natsserver.NewServer(&natsserver.Options{
		Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, Authorization: token, JetStream: true, StoreDir: t.TempDir(), NoSigs: true,
	})
	must(t, err)
	server.Start()
	t.Cleanup(func() { server.Shutdown(); server.WaitForShutdown() })
	if !server.ReadyForConnections(patience) {
		t.Fatal("the NATS server did not start")
	}
	for _, kind := range []string{"decide", "wait"} {
		must(t, server.GlobalAccount().AddMapping("weir.v1."+kind+".>", "weir.v1.part.0."+kind+".>"))
	}
	return server.ClientURL()
}

func (s surface) addStreams(t *testing.T, role, url string) {
	conn, err := nats.Connect(url, nats.Token(token))
	must(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	must(t, err)
	streams := js.ListStreams(t.Context())
	for stream := range streams.Info() {
		for _, subject := range stream.Config.Subjects {
			s.add(role, "stream", stream.Config.Name, "on", subject)
		}
	}
	must(t, streams.Err())
}
