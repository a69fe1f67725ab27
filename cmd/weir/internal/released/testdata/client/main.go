// Command client is a host's program, built with the released packages. It uses
// every call and subject against an engine on ../rules.yaml, fails on a wrong
// answer, and prints the operator's operations that the engine knows.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

const patience = 30 * time.Second

var operations = []string{"asks", "asks.approve", "asks.deny", "counters", "counters.grant", "counters.reset", "explain", "hosts", "hosts.add", "hosts.revoke", "stats"}

func main() {
	log.SetFlags(log.Lshortfile)
	cfg := bus.Config{Corp: "acme", Origin: "operator", Timeout: patience}
	flag.StringVar(&cfg.URL, "nats", "", "the URL of the bus")
	flag.StringVar(&cfg.Token, "token", "", "the operator token")
	flag.StringVar(&cfg.Partition, "partition", "", "the engine's partition, on a NATS server that is not its own")
	flag.Parse()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()

	operator, err := bus.Connect(cfg)
	check(err)
	defer operator.Close()
	host := operator
	if cfg.Partition == "" {
		var added struct {
			Token string `json:"token"`
		}
		check(operator.Admin(ctx, "hosts.add", map[string]any{"corp": "acme", "name": "old", "watch": true}, &added))
		host, err = bus.Connect(bus.Config{URL: cfg.URL, Token: added.Token, Timeout: patience})
		check(err)
		defer host.Close()
	}

	decideAndWatch(ctx, host)
	settle(ctx, host)
	ask(ctx, host, operator)
	for _, name := range operations {
		// Most refuse an empty request, and that is an answer too.
		if err := operator.Admin(ctx, name, nil, nil); err == nil || !strings.Contains(err.Error(), "unknown operation") {
			fmt.Println("operation", name)
		}
	}
}

func decideAndWatch(ctx context.Context, host *bus.Client) {
	feed, err := host.WatchDetections(ctx, bus.Filter{})
	check(err)
	call := &events.SecurityEvent{Type: events.PluginCall, VM: "vm-1"}
	check(host.Observe(ctx, call))
	decisions, err := host.DecideBatch(ctx, []*events.SecurityEvent{call, call})
	check(err)
	want("the second and third calls", "allow block two-calls", decisions[0].Verdict, decisions[1].Verdict, decisions[1].Cause().Rule)
	for detection, err := range feed {
		check(err)
		want("the detection", "two-calls vm-1 block", detection.Rule, detection.VM, detection.Verdict)
		return
	}
	log.Fatal("no detection came on the feed")
}

func settle(ctx context.Context, host *bus.Client) {
	// The request holds the call's worst case, and the usage replaces that.
	for i, remaining := range []string{"0.4", "0.39"} {
		call := fmt.Sprint("call-", i)
		decision, err := host.Decide(ctx, &events.SecurityEvent{
			Type: events.ModelRequest, Model: &events.Model{Call: call, Provider: "openai", Name: "gpt-4o", MaxOutputTokens: 60_000},
		})
		check(err)
		want(call, "allow "+remaining, decision.Verdict, decision.Quota.Remaining)
		check(host.Settle(&events.SecurityEvent{Type: events.ModelUsage, Model: &events.Model{Call: call, OutputTokens: 1000}}))
	}
}

func ask(ctx context.Context, host, operator *bus.Client) {
	feed, err := operator.Conn().SubscribeSync("weir.v1.asks.acme")
	check(err)
	check(operator.Conn().Flush())
	event := &events.SecurityEvent{Type: events.MCPRequest, MCP: &events.MCP{Tool: "deploy"}}
	first, err := host.Decide(ctx, event)
	check(err)

	msg, err := feed.NextMsgWithContext(ctx)
	check(err)
	var announced events.AskRecord
	check(json.Unmarshal(msg.Data, &announced))
	check(operator.Admin(ctx, "asks.approve", map[string]string{"id": announced.ID}, nil))

	state, err := host.WaitForAsk(ctx, first.Ask)
	check(err)
	again, err := host.Decide(ctx, event)
	check(err)
	want("the ask", "ask approved allow", first.Verdict, state.Status, again.Verdict)
}

func want(what, expected string, values ...any) {
	if got := strings.TrimSpace(fmt.Sprintln(values...)); got != expected {
		log.Fatalf("%s: got %s, want %s", what, got, expected)
	}
}

func check(err error) {
	if err != nil {
		_ = log.Output(2, err.Error())
		log.Fatal("the released client failed")
	}
}
