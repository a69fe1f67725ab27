package mcp

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/adapters"
)

// web is a front whose upstream records what it gets.
type web struct {
	*fixture
	server    *Server
	forwarded chan string
}

func startWeb(t *testing.T, respond http.HandlerFunc) *web {
	w := &web{fixture: start(t), forwarded: make(chan string, 64)}
	w.server = w.front(http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if w.forwarded <- r.Method + " " + r.RequestURI + " " + string(body); respond != nil {
			respond(reply, r)
		}
	}), patience)
	return w
}

// do returns the status and body of the answer. A header replaces the default of its name.
func (w *web) do(ctx context.Context, method, path, body string, headers ...string) string {
	r, err := http.NewRequestWithContext(ctx, method, "http://"+w.server.Addr()+path, strings.NewReader(body))
	if err != nil {
		return err.Error()
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Add(name, value); name == "Host" {
			r.Host = value
		}
	}
	if r.Header["Content-Type"] == nil {
		r.Header.Set("Content-Type", "application/json")
	}
	reply, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	text, _ := io.ReadAll(reply.Body)
	return reply.Status + " " + string(text)
}

func (w *web) post(body string, headers ...string) string {
	return w.do(w.t.Context(), http.MethodPost, "/", body, headers...)
}

func TestHTTPRefusesBodies(t *testing.T) {
	w := startWeb(t, nil)
	for body, wants := range refused {
		contains(t, w.post(body), wants...)
	}
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodDelete, "post"} {
		contains(t, w.do(t.Context(), method, "/", call("1", "drop", "{}"), "Content-Type: Application/JSON"), "200 OK", "no-drop")
	}
	contains(t, w.post(`{"method":"tools/call","params":{"name":"drop"}}`), "403", "no-drop")
	contains(t, w.post(strings.Repeat(" ", maxFrame+1)), "413")
	contains(t, w.do(t.Context(), http.MethodGet, "/admin", ""), "404")
	equal(t, len(w.forwarded), 0)
	must(t, w.server.Shutdown(t.Context()))
	stats := w.server.Stats()
	equal(t, stats.Refused+stats.Invalid, stats.Requests)
	equal(t, int(w.server.bodies.InUse()), 0)
}

func TestHeaders(t *testing.T) {
	w, body := startWeb(t, nil), call("1", "echo", `{"region":"eu","deep":{"n":7,"on":true}}`)
	for headers, want := range map[string]string{
		"Content-Type: APPLICATION/json; Charset=UTF-8":                  "200",
		"Mcp-Method: tools/call|Mcp-Name: =?base64?ZWNobw==?=":           "200",
		"Mcp-Param-Region: eu|Mcp-Param-Count: 7|Mcp-Param-Flag: true":   "200",
		"Host: weir.test:1|Origin: http://weir.test:1":                   "200",
		"Content-Type: text/plain":                                       "415",
		"Content-Type: application/json; charset=utf-7":                  "415",
		`Content-Type: application/json; a="charset=utf-7"`:              "415",
		"Content-Type: application/json|Content-Type: multipart/related": "415",
		"Content-Encoding: gzip":                                         "415",
		"Mcp-Method: ping":                                               "-32020",
		"Mcp-Name: drop":                                                 "-32020",
		"Mcp_Name: drop":                                                 "-32020",
		"Mcp-Name: echo|Mcp-Name: drop":                                  "-32020",
		"Mcp-Param-Region: 7":                                            "-32020",
		"Mcp-Param-Other: us":                                            "-32020",
		"Host: rebound.test":                                             "403",
		"Origin: http://page.test":                                       "403",
		"Origin: null":                                                   "403",
		"Connection: Upgrade|Upgrade: websocket":                         "405",
		"Via: " + w.server.via:                                           "508",
	} {
		t.Run(strings.ReplaceAll(headers, w.server.via, "itself"), func(t *testing.T) {
			contains(t, w.do(t.Context(), http.MethodPost, "/mcp?tenant=b", body, strings.Split(headers, "|")...), want)
			if want == "200" {
				equal(t, next(t, w.forwarded), "POST /mcp?tenant=a "+body)
			}
			equal(t, len(w.forwarded), 0)
		})
	}
}

func TestEndsOfAnHTTPWait(t *testing.T) {
	w := startWeb(t, nil)
	begin := func(ctx context.Context, id string) (answer chan string, ask string) {
		answer = make(chan string, 1)
		go func() {
			answer <- w.do(ctx, http.MethodPost, "/", call(id, "deploy", `{"n":`+id+`}`), "Mcp-Session-Id: a")
		}()
		return answer, next(t, w.waits)
	}
	answer, ask := begin(t.Context(), "1")
	w.post(cancelOf("1"), "Mcp-Session-Id: b")
	contains(t, next(t, w.forwarded), "cancelled")
	w.approve(ask)
	contains(t, next(t, w.forwarded), "deploy")
	equal(t, next(t, answer), "200 OK ")

	answer, _ = begin(t.Context(), "2")
	w.post(cancelOf("2"), "Mcp-Session-Id: a")
	contains(t, next(t, w.forwarded), "cancelled")
	contains(t, next(t, answer), "no answer came")
	next(t, w.left)

	ctx, hangUp := context.WithCancel(t.Context())
	_, ask = begin(ctx, "3")
	hangUp()
	equal(t, next(t, w.left), ask)

	answer, _ = begin(t.Context(), "4")
	must(t, w.server.Shutdown(t.Context()))
	contains(t, next(t, answer), "no answer came")
	equal(t, len(w.forwarded), 0)
}

func TestShutdownEndsAStandingStream(t *testing.T) {
	ended := make(chan struct{})
	w := startWeb(t, func(reply http.ResponseWriter, r *http.Request) {
		reply.(http.Flusher).Flush()
		<-r.Context().Done()
		close(ended)
	})
	go w.do(t.Context(), http.MethodGet, "/", "")
	next(t, w.forwarded)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, w.server.Shutdown(ctx))
	next(t, ended)
}

func TestRedirectIsNotPassedOn(t *testing.T) {
	w := startWeb(t, http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect).ServeHTTP)
	contains(t, w.post(ping), "502", `"id":"last"`)
	equal(t, w.server.Stats().UpstreamFailures, 1)
}

func TestBodiesInMemoryAreBounded(t *testing.T) {
	w := startWeb(t, nil)
	w.server.bodies.Take(adapters.Identity{Profile: "code", VM: "other"}, maxGuestBodyBytes)
	contains(t, w.post(ping), "200")
	w.server.bodies.Take(adapters.Identity{Profile: "code", VM: "one"}, int64(maxGuestBodyBytes-len(ping)))
	contains(t, w.post(ping+" "), "503")
}

func TestBodyThatNeverEnds(t *testing.T) {
	server := start(t).front(http.NotFoundHandler(), time.Millisecond)
	conn, err := net.Dial("tcp", server.Addr())
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	fmt.Fprint(conn, "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{")
	status, err := bufio.NewReader(conn).ReadString('\n')
	must(t, err)
	contains(t, status, "408")
}
