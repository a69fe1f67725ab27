//go:build unix

package e2e

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
)

const mcpRules = `
version: 1
rules:
  - {id: no-drop, event: mcp.request, match: 'mcp.server in ["cat", "127.0.0.1"] && mcp.tool == "drop"', action: block}
`

func TestMCPWrapsAServer(t *testing.T) {
	s := newSite(t, mcpRules)
	engine := s.serve()
	s.env = append(s.env, "WEIR_TOKEN="+s.token(), "WEIR_NATS="+engine.addrs["nats"], "KEPT=yes")
	const echo = `{"id":1, "method":"tools/call","params":{"name":"echo"}}` + "\n"
	const drop = `{"id":2,"method":"tools/call","params":{"name":"drop","arguments":{"password":"hunter2"}}}` + "\n"

	// What cat prints is what reached it.
	out := s.weir(echo+drop, "mcp", "--vm", "box", "--", "/bin/cat")
	s.contains(out, echo, `"isError":true`, "no-drop")
	recorded := s.weir("", "ledger", "query", "--json")
	if s.contains(recorded, `"vm":"box"`, `"tool":"drop"`); strings.Contains(out+recorded, "hunter2") {
		t.Errorf("the password is in:\n%s%s", out, recorded)
	}

	out, errs, status := s.try("", "mcp", "--", "sh", "-c", "env; echo complaint >&2; exit 7")
	if s.contains(out, "KEPT=yes"); strings.Contains(out, "WEIR_") || errs != "complaint\n" || status != 7 {
		t.Errorf("exit %d, with %q and the environment:\n%s", status, errs, out)
	}

	token, err := os.Open(s.path("data/token"))
	s.must(err)
	defer token.Close()
	cmd := s.command("weir", "mcp", "--", "sh", "-c", "cat <&3")
	cmd.ExtraFiles = []*os.File{token}
	if out, err := cmd.Output(); err == nil || len(out) > 0 {
		t.Errorf("the server read %d bytes from a descriptor of ours", len(out))
	}

	engine.stop()
	s.contains(s.weir(echo, "mcp", "cat"), "could not be checked")
	s.contains(s.weir(echo, "mcp", "--fail-open", "cat"), echo)
}

func TestMCPStopsItsServer(t *testing.T) {
	s := newSite(t, mcpRules)
	s.serve()
	for _, c := range []struct {
		name, script, grace string
		signal              os.Signal
		want                int
	}{
		{"a signal", "", "1m", syscall.SIGTERM, 128 + 15},
		{"a hang-up", "", "1m", syscall.SIGHUP, 128 + 15},
		{"the end of input, ignored like SIGTERM", "trap '' TERM; ", "1ms", nil, 128 + 9},
	} {
		cmd := s.command("weir", "mcp", "--grace", c.grace, "--", "sh", "-c", c.script+"echo up; exec sleep 600")
		input, err := cmd.StdinPipe()
		s.must(err)
		output, err := cmd.StdoutPipe()
		s.must(err)
		s.must(cmd.Start())
		_, err = bufio.NewReader(output).ReadString('\n')
		if s.must(err); c.signal == nil {
			s.must(input.Close())
		} else {
			s.must(cmd.Process.Signal(c.signal))
		}
		_, _ = io.Copy(io.Discard, output)
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != c.want {
			t.Errorf("%s: %v, want status %d", c.name, err, c.want)
		}
	}
}

func TestMCPFrontsAServer(t *testing.T) {
	s := newSite(t, mcpRules)
	s.serve()
	var ran atomic.Int32
	server := sdk.NewServer(&sdk.Implementation{Name: "server"}, nil)
	for _, name := range []string{"echo", "drop"} {
		server.AddTool(&sdk.Tool{Name: name, InputSchema: map[string]any{"type": "object"}}, func(context.Context, *sdk.CallToolRequest) (*sdk.CallToolResult, error) {
			ran.Add(1)
			return &sdk.CallToolResult{}, nil
		})
	}
	upstream := httptest.NewServer(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return server }, nil))
	t.Cleanup(upstream.Close)
	front := s.start("mcp", "--listen", "0", "--upstream", upstream.URL)
	session, err := sdk.NewClient(&sdk.Implementation{Name: "client"}, nil).Connect(t.Context(), &sdk.StreamableClientTransport{Endpoint: "http://" + front.addrs["mcp"]}, nil)
	s.must(err)
	for tool, refused := range map[string]bool{"echo": false, "drop": true} {
		result, err := session.CallTool(t.Context(), &sdk.CallToolParams{Name: tool})
		if s.must(err); result.IsError != refused {
			t.Errorf("%s gave %+v", tool, result)
		}
	}
	s.must(session.Close())
	if front.stop(); ran.Load() != 1 {
		t.Errorf("%d tools ran", ran.Load())
	}
}

func TestMCPUsage(t *testing.T) {
	s := newSite(t, "")
	for _, args := range []string{"mcp", "mcp --listen 0", "mcp --listen 0 cat", "mcp --grace 0 cat"} {
		if _, errs, status := s.try("", strings.Fields(args)...); status != 2 {
			t.Errorf("weir %s: exit %d: %s", args, status, errs)
		}
	}
}
