package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/miekg/dns"
	"github.com/nats-io/nats.go"
	"github.com/redis/go-redis/v9"

	"github.com/weir/weir/adapters"
	dnsadapter "github.com/weir/weir/adapters/dns"
	"github.com/weir/weir/engine/busserver"
	"github.com/weir/weir/events"
)

const token = "bench"

// lifetime ends a process that the benchmark has lost track of.
const lifetime = 15 * time.Minute

var stops []func()

func stopAll() {
	for len(stops) > 0 {
		last := stops[len(stops)-1]
		stops = stops[:len(stops)-1]
		last()
	}
}

func tempDir() string {
	dir := must(os.MkdirTemp("", "weir-bench"))
	stops = append(stops, func() { os.RemoveAll(dir) })
	return dir
}

// start runs a program, and returns the first line of its output that has ready in it.
func start(ready, program string, args ...string) (line string, stop func()) {
	ctx, cancel := context.WithTimeout(context.Background(), lifetime)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env, cmd.Cancel = []string{"WEIR_TOKEN=" + token}, func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	out := must(cmd.StdoutPipe())
	cmd.Stderr = cmd.Stdout
	check(cmd.Start())
	stop = func() {
		cancel()
		_ = cmd.Wait()
	}
	stops = append(stops, stop)
	lines := bufio.NewScanner(out)
	for lines.Scan() && !strings.Contains(lines.Text(), ready) {
		line = lines.Text()
	}
	if !strings.Contains(lines.Text(), ready) {
		check(fmt.Errorf("%s did not start: %s", program, line))
	}
	go func() { _, _ = io.Copy(io.Discard, out) }()
	return lines.Text(), stop
}

// startWeir runs weir serve with no adapter but those that args turn on.
func startWeir(data string, args ...string) (addrs map[string]string, stop func()) {
	return startBuild(*weirPath, data, args...)
}

func startBuild(binary, data string, args ...string) (addrs map[string]string, stop func()) {
	line, stop := start(`"ready"`, binary,
		append([]string{"serve", "--data", data, "--bus", "0", "--api", "0", "--dns", "off", "--http", "off", "--model", "off"}, args...)...)
	check(json.Unmarshal([]byte(line), &addrs))
	return addrs, stop
}

func startPeer(args ...string) string {
	line, _ := start("ready ", must(os.Executable()), args...)
	return strings.TrimPrefix(line, "ready ")
}

func startRedis() *redis.Client {
	probe := must(net.Listen("tcp", "127.0.0.1:0"))
	_, port, _ := net.SplitHostPort(probe.Addr().String())
	probe.Close()
	start("Ready to accept", "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", tempDir())
	client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + port, PoolSize: callers})
	stops = append(stops, func() { client.Close() })
	return client
}

func runPeer(role string) {
	var addr string
	switch role {
	case "echo":
		// It stands where the engine does: inside the NATS server's process.
		server := must(busserver.Embed(busserver.EmbedConfig{Addr: "127.0.0.1:0", Token: token}))
		conn := must(nats.Connect("", nats.InProcessServer(server), nats.Token(token)))
		must(conn.Subscribe(subject, func(msg *nats.Msg) { check(msg.Respond(msg.Data)) }))
		check(conn.Flush())
		addr = server.Addr()
	case "resolver":
		conn := must(net.ListenPacket("udp", "127.0.0.1:0"))
		addr = conn.LocalAddr().String()
		go answerEverything(conn)
	case "forwarder":
		gate := adapters.Gate{Engine: noEngine{}, Guests: adapters.Identity{}}
		addr = must(dnsadapter.Listen(dnsadapter.Config{Addr: "127.0.0.1:0", Upstream: *upstream, Gate: gate})).Addr()
	}
	fmt.Println("ready", addr)
	time.Sleep(lifetime)
}

// answerEverything sends each query back as an empty answer, at next to no cost.
func answerEverything(conn net.PacketConn) {
	packet := make([]byte, dns.DefaultMsgSize)
	for {
		n, from, err := conn.ReadFrom(packet)
		check(err)
		packet[2] |= 0x80
		_, _ = conn.WriteTo(packet[:n], from)
	}
}

// noEngine makes the DNS adapter a forwarder with no decision.
type noEngine struct{ adapters.Engine }

func (noEngine) Decide(context.Context, *events.SecurityEvent) (events.Decision, error) {
	return events.Decision{Verdict: events.Allow}, nil
}
