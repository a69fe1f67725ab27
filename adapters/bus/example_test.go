package bus_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/engine"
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
	server, err = busserver.Serve(own.Conn(), eng, busserver.Config{})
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
