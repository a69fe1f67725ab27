package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-redis/redis_rate/v10"
	"github.com/nats-io/nats.go"
	"github.com/redis/go-redis/v9"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

const (
	callers, vms = 64, 10_000
	subject      = "weir.v1.decide.default.bench"
)

// traffic is ordinary work: each VM looks a name up, and fetches from it.
func traffic() (all []*events.SecurityEvent) {
	for i := range vms {
		vm, host := fmt.Sprint("vm-", i), fmt.Sprintf("www.site%d.com", i%100)
		all = append(all,
			&events.SecurityEvent{Type: events.DNSQuery, VM: vm, DNS: &events.DNS{QName: host, QType: "A"}},
			&events.SecurityEvent{Type: events.HTTPRequest, VM: vm, HTTP: &events.HTTP{Method: "GET", Host: host, Port: 443, Path: "/index.html"}})
	}
	return all
}

func encoded(all []*events.SecurityEvent) (bodies [][]byte) {
	for _, e := range all {
		bodies = append(bodies, must(e.AppendJSON(nil)))
	}
	return bodies
}

// requester sends one NATS request for each call, and checks every reply.
func requester(url string, bodies [][]byte, want string) func(caller, n int) {
	conn := must(nats.Connect(url, nats.Token(token)))
	stops = append(stops, conn.Close)
	return func(_, n int) {
		if reply := must(conn.Request(subject, bodies[n%len(bodies)], time.Minute)); !bytes.Contains(reply.Data, []byte(want)) {
			check(fmt.Errorf("want %s in %s", want, reply.Data))
		}
	}
}

func gatherer(url string, all []*events.SecurityEvent, want events.Verdict) func(caller, n int) {
	client := must(bus.Connect(bus.Config{URL: url, Token: token, Origin: "bench", Timeout: time.Minute}))
	stops = append(stops, client.Close)
	return func(_, n int) {
		if d := must(client.Decide(context.Background(), all[n%len(all)])); d.Verdict != want {
			check(fmt.Errorf("want %s, got %s", want, d.AppendJSON(nil)))
		}
	}
}

// lastCommand learns the command that redis_rate sends, so that it can be pipelined.
type lastCommand struct{ args []any }

func (*lastCommand) DialHook(next redis.DialHook) redis.DialHook { return next }

func (*lastCommand) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (h *lastCommand) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		h.args = cmd.Args()
		return next(ctx, cmd)
	}
}

func redisSides(all []*events.SecurityEvent) (single, pipelined func() float64) {
	ctx, client, limit := context.Background(), startRedis(), redis_rate.PerMinute(100_000)
	spy, learner := new(lastCommand), redis.NewClient(&redis.Options{Addr: client.Options().Addr})
	defer learner.Close()
	learner.AddHook(spy)
	for range 2 { // the first loads the script
		must(redis_rate.NewLimiter(learner).Allow(ctx, "key", limit))
	}
	limiter := redis_rate.NewLimiter(client)
	single = rate(callers, func(_, n int) { must(limiter.Allow(ctx, all[n%len(all)].VM, limit)) })
	// Two pipelines of half the callers each keep both ends busy.
	const depth, keyAt = callers / 2, 3
	batches := rate(2, func(_, n int) {
		pipe := client.Pipeline()
		for i := range depth {
			args := slices.Clone(spy.args)
			args[keyAt] = all[(n*depth+i)%len(all)].VM
			pipe.Do(ctx, args...)
		}
		must(pipe.Exec(ctx))
	})
	return single, func() float64 { return batches() * depth }
}

func benchBus() {
	all := traffic()
	addrs, _ := startWeir(tempDir())
	echo, weir := requester(startPeer("-role", "echo"), encoded(all), `"type"`), requester(addrs["nats"], encoded(all), `"allow"`)
	redisSingle, redisPipelined := redisSides(all)
	r := inTurns(redisSingle, rate(callers, echo), rate(callers, weir), redisPipelined, rate(callers, gatherer(addrs["nats"], all, events.Allow)))
	for i, name := range []string{"Redis, one GCRA check", "NATS echo", "Weir, one event a request", "Redis, pipelined", "Weir, through adapters/bus"} {
		figure(name, r[i], "a second")
	}
	atLeast("one event a request / Redis", r[2]/r[0], 1.5)
	atLeast("one event a request / echo", r[2]/r[1], 0.85)
	atLeast("through adapters/bus / pipelined Redis", r[4]/r[3], 1)

	// The two take turns call by call, so that they share every hiccup.
	var waits [2][]float64
	rate(1, func(_, n int) {
		start := time.Now()
		[]func(int, int){echo, weir}[n%2](0, n/2)
		waits[n%2] = append(waits[n%2], float64(time.Since(start).Nanoseconds())/1e3)
	})()
	for _, at := range []struct {
		name string
		q    float64
	}{{"median", 0.5}, {"p99", 0.99}} {
		bare, ours := quantile(waits[0], at.q), quantile(waits[1], at.q)
		figure("one caller, "+at.name+", echo", bare, "µs")
		figure("one caller, "+at.name+", Weir", ours, "µs")
		atMost("one caller, "+at.name+", Weir / echo", ours/bare, 1.3)
	}
}

// benchFlood has a hundred VMs send the same events to two engines that differ in
// one figure.
func benchFlood() {
	all := traffic()[:200]
	serve := func(count string) (url, data string, stop func()) {
		data = tempDir()
		file := filepath.Join(tempDir(), "rules.yaml")
		check(os.WriteFile(file, []byte("rules: [{id: r, event: [dns.query, http.request], action: block, limit: {window: 1m, count: "+count+"}}]"), 0o600))
		addrs, stop := startWeir(data, "--rules", file)
		return addrs["nats"], data, stop
	}
	open, _, _ := serve("1e9")
	shut, data, stop := serve("0")
	var sent atomic.Int64
	counted := func(call func(int, int)) func(int, int) {
		return func(caller, n int) {
			call(caller, n)
			sent.Add(1)
		}
	}
	r := inTurns(
		rate(callers, requester(open, encoded(all), `"allow"`)), rate(callers, counted(requester(shut, encoded(all), `"block"`))),
		rate(callers, gatherer(open, all, events.Allow)), rate(callers, counted(gatherer(shut, all, events.Block))))
	for i, name := range []string{"allowed, one event a request", "refused, one event a request", "allowed, through adapters/bus", "refused, through adapters/bus"} {
		figure(name, r[i], "a second")
	}
	atLeast("refused / allowed, one event a request", r[1]/r[0], 0.8)
	atLeast("refused / allowed, through adapters/bus", r[3]/r[2], 0.8)

	stop()
	reader := must(ledger.OpenReader(data))
	defer reader.Close()
	var recorded int64
	for d, err := range must(reader.Detections(context.Background(), ledger.DetectionFilter{})).All(context.Background()) {
		check(err)
		recorded += d.Count
	}
	atMost("refusals missing from the ledger", float64(sent.Load()-recorded), 0)
}
