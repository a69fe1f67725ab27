package mcp

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
)

const statelessRevision = "2026-07-28"

// sdkServer reports on ran each tool that starts, and each that is cancelled.
func sdkServer(ran chan<- string) *sdk.Server {
	server := sdk.NewServer(&sdk.Implementation{Name: "server", Version: "1"}, nil)
	schema := map[string]any{"type": "object", "properties": map[string]any{"region": map[string]any{"type": "string", "x-mcp-header": "Zone"}}}
	for _, name := range []string{"echo", "drop", "deploy", "slow", "confirm"} {
		server.AddTool(&sdk.Tool{Name: name, InputSchema: schema}, func(ctx context.Context, req *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			text := string(req.Params.Arguments)
			if name == "confirm" {
				answer, answered := req.Params.InputResponses["sure"].(*sdk.ElicitResult)
				if !answered {
					return &sdk.CallToolResult{InputRequests: sdk.InputRequestMap{"sure": &sdk.ElicitParams{Message: "Sure?"}}}, nil
				}
				text = answer.Action
			}
			if ran <- name; name == "slow" {
				_ = req.Session.NotifyProgress(ctx, &sdk.ProgressNotificationParams{ProgressToken: req.Params.GetProgressToken(), Message: "half"})
				<-ctx.Done()
				ran <- "cancelled"
			}
			return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: text}}}, nil
		})
	}
	return server
}

func TestOfficialSDK(t *testing.T) {
	transports := map[string]func(*fixture, *sdk.Server, string) sdk.Transport{
		"stdio": func(f *fixture, server *sdk.Server, _ string) sdk.Transport {
			p := f.relay()
			_, err := server.Connect(f.t.Context(), &sdk.IOTransport{Reader: p.serverIn, Writer: p.serverOut}, nil)
			must(f.t, err)
			return &sdk.IOTransport{Reader: p.clientIn, Writer: p.clientOut}
		},
		"http": func(f *fixture, server *sdk.Server, revision string) sdk.Transport {
			options := &sdk.StreamableHTTPOptions{Stateless: revision >= statelessRevision, PropagateRequestCancellation: true}
			front := f.front(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return server }, options), patience)
			return &sdk.StreamableClientTransport{Endpoint: "http://" + front.Addr() + "/mcp"}
		},
	}
	for name, transport := range transports {
		for _, revision := range sdk.SupportedProtocolVersions() {
			t.Run(name+"/"+revision, func(t *testing.T) {
				f, ran := start(t), make(chan string, 16)
				exercise(f, transport(f, sdkServer(ran), revision), revision, ran)
			})
		}
	}
}

func exercise(f *fixture, transport sdk.Transport, revision string, ran <-chan string) {
	t, progress := f.t, make(chan string, 1)
	ctx, stop := context.WithTimeout(t.Context(), patience)
	defer stop()
	session, err := sdk.NewClient(&sdk.Implementation{Name: "client", Version: "1"}, &sdk.ClientOptions{
		ProgressNotificationHandler: func(_ context.Context, req *sdk.ProgressNotificationClientRequest) { progress <- req.Params.Message },
		ElicitationHandler: func(context.Context, *sdk.ElicitRequest) (*sdk.ElicitResult, error) {
			return &sdk.ElicitResult{Action: "accept"}, nil
		},
	}).Connect(ctx, transport, &sdk.ClientSessionOptions{ProtocolVersion: revision})
	must(t, err)
	defer session.Close()
	equal(t, session.InitializeResult().ProtocolVersion, revision)
	tools, err := session.ListTools(ctx, nil)
	must(t, err)
	equal(t, len(tools.Tools), 5)
	begin := func(ctx context.Context, tool string) <-chan string {
		outcome, params := make(chan string, 1), &sdk.CallToolParams{Name: tool, Arguments: map[string]string{"region": "zürich"}}
		params.SetProgressToken(tool)
		go func() {
			switch result, err := session.CallTool(ctx, params); {
			case err != nil:
				outcome <- "failed: " + err.Error()
			case result.IsError:
				outcome <- "isError: " + result.Content[0].(*sdk.TextContent).Text
			default:
				outcome <- result.Content[0].(*sdk.TextContent).Text
			}
		}()
		return outcome
	}
	const echoed = `{"region":"zürich"}`

	contains(t, next(t, begin(ctx, "drop")), "isError: Refused by Weir: no-drop")
	_, err = session.ReadResource(ctx, &sdk.ReadResourceParams{URI: "file:///etc/x"})
	if refusal, is := errors.AsType[*jsonrpc.Error](err); !is || refusal.Code != -31403 {
		t.Errorf("a refused read gave %v", err)
	}

	// A waiting call lets another by, and runs once it is approved.
	waiting := begin(ctx, "deploy")
	ask := next(t, f.waits)
	equal(t, next(t, begin(ctx, "echo")), echoed)
	equal(t, next(t, ran), "echo")
	f.approve(ask)
	equal(t, next(t, waiting), echoed)
	equal(t, next(t, ran), "deploy")

	// One that is cancelled while waiting never runs.
	abandoned, cancel := context.WithCancel(ctx)
	waiting = begin(abandoned, "deploy")
	ask = next(t, f.waits)
	cancel()
	equal(t, next(t, f.left), ask)
	contains(t, next(t, waiting), "context canceled")

	// Progress arrives while the call runs, and a cancellation reaches the tool.
	running, cancel := context.WithCancel(ctx)
	slow := begin(running, "slow")
	equal(t, next(t, ran), "slow")
	equal(t, next(t, progress), "half")
	cancel()
	equal(t, next(t, ran), "cancelled")
	contains(t, next(t, slow), "context canceled")

	equal(t, next(t, begin(ctx, "confirm")), "accept")
	equal(t, next(t, ran), "confirm")
	equal(t, len(ran), 0)
}
