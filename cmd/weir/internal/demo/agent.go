package demo

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/miekg/dns"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/events"
)

// Agent acts through the adapters at these addresses.
type Agent struct {
	DNS, HTTP, MCP, Model string
	// Broker is how the host's credential broker reaches the engine.
	Broker adapters.Gate
	Guest  adapters.Identity
	World  *Upstreams

	direct, proxied *http.Client
}

// An action returns why it was refused, or nothing if it went through.
type action func(ctx context.Context, i int) (refusal string, err error)

func (a *Agent) connect() (disconnect func()) {
	a.direct = &http.Client{Transport: &http.Transport{}}
	a.proxied = &http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: a.HTTP})}}
	return func() {
		a.direct.CloseIdleConnections()
		a.proxied.CloseIdleConnections()
	}
}

func (a *Agent) lookUp(name func(i int) string) action {
	return func(ctx context.Context, i int) (string, error) {
		query := new(dns.Msg).SetQuestion(name(i)+".", dns.TypeTXT).SetEdns0(dns.DefaultMsgSize, false)
		reply, _, err := new(dns.Client).ExchangeContext(ctx, query, a.DNS)
		if err != nil || reply.Rcode == dns.RcodeSuccess {
			return "", err
		}
		refusal := dns.RcodeToString[reply.Rcode]
		if opt := reply.IsEdns0(); opt != nil {
			for _, option := range opt.Option {
				if extended, ok := option.(*dns.EDNS0_EDE); ok {
					refusal += " " + extended.ExtraText
				}
			}
		}
		return refusal, nil
	}
}

func exchange(ctx context.Context, client *http.Client, method, target, body string) (status int, reply []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, method, target, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	reply, err = io.ReadAll(resp.Body)
	return resp.StatusCode, reply, err
}

func (a *Agent) fetch(method, host, path string) action {
	return func(ctx context.Context, i int) (string, error) {
		status, reply, err := exchange(ctx, a.proxied, method, fmt.Sprintf("http://%s:%d%s%d", host, a.World.port, path, i), "")
		if err != nil || status == http.StatusOK {
			return "", err
		}
		return fmt.Sprintf("%d %s", status, strings.TrimSpace(string(reply))), nil
	}
}

func (a *Agent) callTool(tool string) action {
	return func(ctx context.Context, i int) (string, error) {
		const call = `{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":%q,"arguments":{"path":"src/file%[1]d.go"}}}`
		_, reply, err := exchange(ctx, a.direct, http.MethodPost, "http://"+a.MCP+"/mcp", fmt.Sprintf(call, i, tool))
		if err != nil {
			return "", err
		}
		var answer struct {
			Result struct {
				IsError bool `json:"isError"`
				Content []struct {
					Text string `json:"text"`
				} `json:"content"`
			} `json:"result"`
		}
		if json.Unmarshal(reply, &answer) != nil || len(answer.Result.Content) == 0 {
			return "", fmt.Errorf("the MCP adapter answered %s", reply)
		}
		if !answer.Result.IsError {
			return "", nil
		}
		return answer.Result.Content[0].Text, nil
	}
}

func (a *Agent) chat(ctx context.Context, _ int) (string, error) {
	const request = `{"model":"gpt-4o","max_tokens":4000,"messages":[{"role":"user","content":"Fix the build."}]}`
	status, reply, err := exchange(ctx, a.direct, http.MethodPost, "http://"+a.Model+"/openai/v1/chat/completions", request)
	if err != nil || status == http.StatusOK {
		return "", err
	}
	var refusal struct {
		Error struct {
			Message string `json:"message"`
		} `json:"error"`
	}
	err = json.Unmarshal(reply, &refusal)
	return fmt.Sprintf("%d %s", status, refusal.Error.Message), err
}

// useCredential is the broker's part too: it asks, and only then hands one out.
func (a *Agent) useCredential(name func(i int) string) action {
	return func(ctx context.Context, i int) (string, error) {
		d := a.Broker.Decide(ctx, a.Guest, &events.SecurityEvent{
			Type: events.PluginCall, Credential: name(i), Plugin: &events.Plugin{Name: "broker", Operation: "resolve"},
		})
		if !d.Allowed() {
			return d.Reason + d.Error, nil
		}
		a.World.reached.Add(1)
		return "", nil
	}
}
