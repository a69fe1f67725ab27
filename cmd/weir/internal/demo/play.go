package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/dns"
	httpadapter "github.com/weir/weir/adapters/http"
	"github.com/weir/weir/adapters/mcp"
	"github.com/weir/weir/adapters/model"
	"github.com/weir/weir/cmd/weir/internal/connect"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/process"
	"github.com/weir/weir/events"
	"github.com/weir/weir/events/subjects"
)

// Play runs the whole demo on an empty data folder, and narrates it to out.
func Play(ctx context.Context, out io.Writer, dir string) (err error) {
	world, err := StartUpstreams()
	if err != nil {
		return err
	}
	defer world.Close()
	const anyPort = "127.0.0.1:0"
	guest := adapters.Identity{Profile: "code", VM: "vm-1"}
	p, err := process.StartEngine(process.EngineConfig{
		Target: connect.Target{Data: dir}, Bus: anyPort,
		Adapters: process.Adapters{
			Traffic: process.Traffic{Guest: guest},
			DNS:     dns.Config{Addr: anyPort, Upstream: world.Resolver},
			HTTP:    httpadapter.Config{Addr: anyPort, AllowPrivate: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}},
			Model:   model.Config{Addr: anyPort, Upstreams: map[string]string{"openai": world.URL}},
		},
	}, zerolog.Nop())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.Stop()) }()
	token, err := datadir.Token(dir)
	if err != nil {
		return err
	}
	client, err := bus.Connect(bus.Config{URL: p.Endpoint("nats"), Token: token, Origin: "demo"})
	if err != nil {
		return err
	}
	defer client.Close()
	gate := adapters.Gate{Engine: client, Guests: guest}
	tools, err := mcp.Listen(mcp.Config{Addr: anyPort, Upstream: world.URL + "/mcp", Server: "files", Gate: gate, Log: zerolog.Nop()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tools.Shutdown(ctx)) }()
	if _, err := client.Conn().Subscribe(subjects.Asks+"*", operator(ctx, out, client)); err != nil {
		return err
	}
	agent := Agent{
		DNS: p.Endpoint("dns"), HTTP: p.Endpoint("http"), Model: p.Endpoint("model"), MCP: tools.Addr(),
		Broker: gate, Guest: guest, World: world,
	}
	return agent.Run(ctx, out)
}

// operator approves the first ask and denies the rest.
func operator(ctx context.Context, out io.Writer, client *bus.Client) nats.MsgHandler {
	answer, does := "asks.approve", "approves it"
	return func(msg *nats.Msg) {
		var ask events.AskRecord
		if json.Unmarshal(msg.Data, &ask) != nil || ask.Status != events.AskPending {
			return
		}
		fmt.Fprintf(out, "    ask    %s; the operator %s\n", ask.Reason, does)
		if err := client.Admin(ctx, answer, map[string]string{"id": ask.ID, "by": "demo"}, nil); err != nil {
			fmt.Fprintln(out, "           but:", err)
		}
		answer, does = "asks.deny", "denies it"
	}
}
