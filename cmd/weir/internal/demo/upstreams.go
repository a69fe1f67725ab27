// Package demo is a scripted agent, and the mock world that it acts on. It knows
// Weir only as a guest does: by the adapters' addresses.
package demo

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/miekg/dns"
)

// Upstreams are a resolver, a web site, an MCP server and a model provider, all on
// loopback. The last three share a port.
type Upstreams struct {
	// Resolver is an address, and URL that of the web server.
	Resolver, URL string

	port    int
	reached atomic.Int64
	dns     *dns.Server
	web     *http.Server
}

// StartUpstreams starts them on free ports.
func StartUpstreams() (*Upstreams, error) {
	packets, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		packets.Close()
		return nil, err
	}
	u := &Upstreams{Resolver: packets.LocalAddr().String(), URL: "http://" + listener.Addr().String(), port: listener.Addr().(*net.TCPAddr).Port}
	started := make(chan struct{})
	u.dns = &dns.Server{PacketConn: packets, Handler: dns.HandlerFunc(u.resolve), NotifyStartedFunc: func() { close(started) }}
	u.web = &http.Server{Handler: http.HandlerFunc(u.serve), ReadHeaderTimeout: 10 * time.Second}
	// Each ends with an error when it is closed. Any other shows in the agent's requests.
	go func() { _ = u.dns.ActivateAndServe() }()
	go func() { _ = u.web.Serve(listener) }()
	<-started
	return u, nil
}

// Close stops them.
func (u *Upstreams) Close() {
	_ = u.dns.Shutdown()
	_ = u.web.Close()
}

// resolve counts only the agent's own lookups, which ask for TXT, and not those
// that the proxy makes for it.
func (u *Upstreams) resolve(w dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	switch q := query.Question[0]; q.Qtype {
	case dns.TypeA:
		reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(127, 0, 0, 1)}}
	case dns.TypeTXT:
		u.reached.Add(1)
	}
	_ = w.WriteMsg(reply)
}

func (u *Upstreams) serve(w http.ResponseWriter, r *http.Request) {
	u.reached.Add(1)
	body, _ := io.ReadAll(r.Body)
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case "/mcp":
		var call struct {
			ID jsontext.Value `json:"id"`
		}
		_ = json.Unmarshal(body, &call)
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{"content":[{"type":"text","text":"done"}]}}`, call.ID)
	case "/v1/chat/completions":
		fmt.Fprint(w, `{"model":"gpt-4o","choices":[{"index":0,"message":{"role":"assistant","content":"Trying again."}}],`+
			`"usage":{"prompt_tokens":12,"completion_tokens":3500,"total_tokens":3512}}`)
	default:
		fmt.Fprint(w, `{}`)
	}
}
