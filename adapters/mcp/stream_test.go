package mcp

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

const deployWithProgress = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"deploy","_meta":{"progressToken":"p"}}}`

func TestAWaitingCallReportsProgressOnStdio(t *testing.T) {
	f := start(t)
	f.beat = time.Millisecond
	p := f.relay()
	client, server := linesOf(p.clientIn), linesOf(p.serverIn)
	_, err := io.WriteString(p.clientOut, call("1", "deploy", `{"silent":true}`)+"\n"+deployWithProgress+"\n")
	must(t, err)
	first, second := next(t, f.waits), next(t, f.waits)
	contains(t, next(t, client), `"notifications/progress"`, `"progressToken":"p","progress":0.000001,`)
	contains(t, next(t, client), `"progressToken":"p","progress":0.000002,`)
	f.approve(first)
	f.approve(second)
	contains(t, next(t, server)+next(t, server), deployWithProgress)
}

func TestALongWaitBecomesAnEventStream(t *testing.T) {
	const result = `{"jsonrpc":"2.0","id":7,"result":{}}`
	for name, c := range map[string]struct {
		status           int
		kind, body, want string
	}{
		"JSON":     {200, "application/json; charset=utf-8", "{\r\n" + result[1:] + "\n", "data: {  " + result[1:] + " \n\n"},
		"a stream": {200, eventStream, "id: 1\ndata: " + result + "\n\n", "\n\nid: 1\ndata: " + result + "\n\n"},
		"an error": {401, "text/plain", "no", `data: {"jsonrpc":"2.0","id":7,"error":{"code":-32603,"message":"Refused by Weir: the call was approved, but the MCP server answered with HTTP status 401`},
		"denied":   {want: `data: {"jsonrpc":"2.0","id":7,"result":{"resultType":"complete","isError":true`},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			f.beat = time.Millisecond
			s := f.front(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				equal(t, r.Header.Get("Accept-Encoding"), "identity")
				w.Header().Set("Content-Type", c.kind)
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, c.body)
			}), patience)
			request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+s.Addr(), strings.NewReader(deployWithProgress))
			must(t, err)
			request.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
			request.Close = true
			reply, err := http.DefaultClient.Do(request)
			must(t, err)
			defer reply.Body.Close()
			equal(t, reply.Header.Get("Content-Type"), eventStream)
			if ask := next(t, f.waits); c.status != 0 {
				f.approve(ask)
			} else {
				_, err = f.engine.Deny(ask, "test")
				must(t, err)
			}
			body, err := io.ReadAll(reply.Body)
			must(t, err)
			contains(t, string(body), `data: {"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":"p"`, c.want)
			equal(t, strings.HasSuffix(string(body), "\n\n"), true)
		})
	}
}
