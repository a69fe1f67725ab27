package bus_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/busserver"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
	"github.com/weir/weir/rules"
)

func ExampleClient_Decide() {
	url, stop := serve()
	defer stop()

	client, err := bus.Connect(bus.Config{URL: url, Token: "token", Corp: "acme", Origin: "host-1"})
	check(err)
	defer client.Close()

	for range 3 {
		// With an error the decision is a block, so it is always safe to obey.
		decision, err := client.Decide(context.Background(), &events.SecurityEvent{
			Type:   events.PluginCall,
			VM:     "vm-1",
			Plugin: &events.Plugin{Name: "broker", Operation: "issue"},
		})
		fmt.Println(decision.Verdict, err)
	}
	// Output:
	// allow <nil>
	// allow <nil>
	// block <nil>
}

func ExampleClient_Settle() {
	url, stop := serve()
	defer stop()

	client, err := bus.Connect(bus.Config{URL: url, Token: "token"})
	check(err)
	defer client.Close()

	for _, call := range []string{"a", "b"} {
		// The request holds the call's worst case, and the usage replaces that.
		decision, err := client.Decide(context.Background(), &events.SecurityEvent{
			Type:  events.ModelRequest,
			Model: &events.Model{Call: call, Provider: "openai", Name: "gpt-4o", MaxOutputTokens: 60_000},
		})
		check(err)
		fmt.Println(decision.Verdict, decision.Quota.Remaining)
		check(client.Settle(&events.SecurityEvent{Type: events.ModelUsage, Model: &events.Model{Call: call, OutputTokens: 1000}}))
	}
	// Output:
	// allow 0.4
	// allow 0.39
}

func ExampleClient_WaitForAsk() {
	url, stop := serve()
	defer stop()

	client, err := bus.Connect(bus.Config{URL: url, Token: "token"})
	check(err)
	defer client.Close()

	ctx, event := context.Background(), &events.SecurityEvent{Type: events.MCPRequest, MCP: &events.MCP{Tool: "deploy"}}
	decision, err := client.Decide(ctx, event)
	check(err)

	// Elsewhere, an operator runs weir asks approve.
	check(client.Admin(ctx, "asks.approve", map[string]string{"id": decision.Ask}, nil))

	state, err := client.WaitForAsk(ctx, decision.Ask)
	check(err)
	again, err := client.Decide(ctx, event)
	fmt.Println(decision.Verdict, state.Status, again.Verdict, err)
	// Output: ask approved allow <nil>
}

func ExampleClient_WatchDetections() {
	url, stop := serve()
	defer stop()

	client, err := bus.Connect(bus.Config{URL: url, Token: "token", Corp: "acme", Origin: "host-1"})
	check(err)
	defer client.Close()

	feed, err := client.WatchDetections(context.Background(), bus.Filter{MinSeverity: events.Medium})
	check(err)
	for range 3 {
		check(client.Observe(context.Background(), &events.SecurityEvent{Type: events.PluginCall, VM: "vm-1"}))
	}
	for detection, err := range feed {
		fmt.Println(detection.Rule, detection.VM, detection.Verdict, err)
		break
	}
	// Output: two-calls vm-1 block <nil>
}

// serve does what `weir serve` does, with one rule.
func serve() (url string, stop func()) {
	set, err := rules.Compile([]rules.File{{Name: "rules.yaml", Text: []byte(`
version: 1
rules:
  - {id: two-calls, event: plugin.call, limit: {count: 2, window: 1h}, action: block}
  - {id: one-dollar, event: model.request, limit: {cost: 1, window: 1d}, action: block}
  - {id: confirm, event: mcp.request, action: ask}
`)}}, nil)
	check(err)
	dir, err := os.MkdirTemp("", "weir")
	check(err)
	var server *busserver.Server
	journal, err := ledger.Open(dir, ledger.Options{OnCommit: func(entry ledger.Entry) {
		for _, detection := range entry.Detections {
			server.PublishDetection(detection)
		}
	}})
	check(err)
	eng, err := engine.New(engine.Config{Rules: set, Journal: journal})
	check(err)
	embedded, err := busserver.Embed(busserver.EmbedConfig{Addr: "127.0.0.1:0", Token: "token"})
	check(err)
	own, err := bus.Connect(bus.Config{InProcess: embedded, Token: "token"})
	check(err)
	server, err = busserver.Serve(own.Conn(), eng, busserver.Config{Admin: api.Operations(eng)})
	check(err)
	return embedded.Addr(), func() {
		check(server.Shutdown(context.Background()))
		own.Close()
		embedded.Shutdown()
		check(journal.Close())
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
