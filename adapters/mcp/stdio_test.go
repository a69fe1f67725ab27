package mcp

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

// wire is a relay with the test as both client and server.
type wire struct {
	*fixture
	pipes
	answers, forwarded <-chan string
}

func startWire(t *testing.T) *wire {
	w := &wire{fixture: start(t)}
	w.pipes = w.relay()
	w.answers, w.forwarded = linesOf(w.clientIn), linesOf(w.serverIn)
	return w
}

func (w *wire) send(lines ...string) {
	_, err := io.WriteString(w.clientOut, strings.Join(lines, "\n")+"\n")
	must(w.t, err)
}

// wantNothingForwarded checks that a last request is the next that the server gets.
func (w *wire) wantNothingForwarded() {
	w.t.Helper()
	w.send(ping)
	equal(w.t, next(w.t, w.forwarded), ping)
}

// refused are frames that neither transport forwards, with parts of the answer.
var refused = map[string][]string{
	call("1", "drop", "{}"):                                                    {`"id":1`, `"resultType":"complete","isError":true`, "no-drop"},
	call("1", `dr\u006fp`, "null"):                                             {"no-drop"},
	call("1", "broken", "{}"):                                                  {`"Refused by Weir: broken: the rule could not be evaluated for this call"`},
	`{"id":"p","method":"prompts/get","params":{"name":"leak"}}`:               {`"id":"p"`, `"code":-31403`, "no-leak"},
	"[" + call("1", "echo", "{}") + "," + call("2", "drop", "{}") + "]":        {`[{`, `"id":1`, "another member", `"id":2`, "no-drop"},
	`{"id":1,"method":"ping","method":"tools/call"}`:                           {`"id":1`, `"code":-32600`, "same key twice"},
	`{"id":1,"method":"ping","Method":"tools/call"}`:                           {`"id":1`, "only by case"},
	`{"id":1,"method":"tools/call","paramſ":{"name":"drop"}}`:                  {"only by case"},
	`{"id":1,"method":"tools/call","params":{"name":"echo","NAME":"drop"}}`:    {"only by case"},
	`{"id":1,"method":"tools/call","params":{"name":"echo","Arguments":{}}}`:   {"only by case"},
	`{"id":1,"method":"tools/call","params":["drop"]}`:                         {"params must be an object"},
	`{"id":1,"method":"tools/call","params":{"name":["drop"]}}`:                {"name must be a string"},
	`{"id":1,"method":"Tools/Call","params":{"name":"drop"}}`:                  {"must be spelt"},
	`{"id":1,"method":"ping","result":{}}`:                                     {"either a method"},
	`{"id":{},"method":"ping"}`:                                                {`"id":null`, "an id must"},
	call("1", "echo", `{"a":[{"key":1,"\u212aey":2}]}`):                        {"only by case"},
	call("1", "echo", `{"a":1,"a\u0000b":2}`):                                  {"zero byte"},
	call("1", "echo", `"{}"`):                                                  {"arguments must be an object"},
	call("1", "echo", "{\"a\":\"\xff\"}"):                                      {`"id":1`, "valid UTF-8"},
	call("1", "echo", strings.Repeat(`{"a":`, 65)+"1"+strings.Repeat("}", 65)): {"64 levels"},
	ping + call("1", "drop", "{}"):                                             {"exactly one JSON value"},
	"[[" + call("1", "drop", "{}") + "]]":                                      {"must be an object"},
	"[" + strings.Repeat(ping+",", 64) + ping + "]":                            {"from 1 to 64"},
	"[]": {"from 1 to 64"},
	call("7", "echo", `{"a":"`+strings.Repeat("x", 1<<20)+`"}`):   {`"id":7`, `"isError":true`, "1 MiB"},
	call("8", "echo", `{"a":"`+strings.Repeat(`}\"`, 2<<20)+`"}`): {`"id":8`, `"isError":true`, "4 MiB"},
}

func TestStdioRefuses(t *testing.T) {
	w := startWire(t)
	for line, wants := range refused {
		w.send(line)
		contains(t, next(t, w.answers), wants...)
	}
	w.send(`{"method":"tools/call","params":{"name":"drop"}}`, "{\"id\":1,\"result\":\r"+call("2", "drop", "{}")+"\r}")
	contains(t, next(t, w.answers), "carriage return")
	w.wantNothingForwarded()
}

func TestStdioKeepsBytesAndOrder(t *testing.T) {
	w := startWire(t)
	lines := []string{
		` { "id" : 1.0, "method":"initialize", "extra":"\u00e9" }` + "\r", `{"method":"notifications/initialized"}`,
		`{"id":"s1","result":{"a":1,"A":2}}`, "[" + ping + `,{"id":3,"error":{}}]`,
		call("4", "echo", `{"n":12345678901234567890,"a":"`+strings.Repeat("x", 1<<20-2048)+`"}`),
		call("5", "echo", strings.Repeat(`{"a":`, 64)+"1"+strings.Repeat("}", 64)),
	}
	for i := range 50 {
		lines = append(lines, call(strconv.Itoa(i), "echo", "{}"), cancelOf(strconv.Itoa(i)))
	}
	w.send(lines...)
	must(t, w.clientOut.Close())
	for _, line := range lines {
		equal(t, next(t, w.forwarded), line)
	}
	equal(t, next(t, w.forwarded), "")
}

func TestRefusalNeverSplitsTheServersLine(t *testing.T) {
	w := startWire(t)
	long := strings.Repeat("x", 2*maxFrame)
	_, err := io.WriteString(w.serverOut, long)
	must(t, err)
	w.send(call("1", "drop", "{}"))
	next(t, w.detections)
	_, err = io.WriteString(w.serverOut, "\n")
	must(t, err)
	equal(t, next(t, w.answers), long)
	contains(t, next(t, w.answers), "no-drop")
}

func TestLimitTellsTheWait(t *testing.T) {
	w := startWire(t)
	w.send(call("1", "rationed", "{}"), call("2", "rationed", "{}"))
	contains(t, next(t, w.forwarded), `"id":1`)
	contains(t, next(t, w.answers), `"id":2`, "try again in 1h0m0s")
}

func TestEndsOfAWait(t *testing.T) {
	w := startWire(t)
	w.send(call("1", "deploy", `{"n":1}`))
	_, err := w.engine.Deny(next(t, w.waits), "test")
	must(t, err)
	contains(t, next(t, w.answers), `"id":1`, "denied by an operator")

	w.send("["+call("2", "deploy", `{"n":2}`)+","+call("3", "echo", "{}")+"]", cancelOf("2.0"))
	equal(t, next(t, w.forwarded), cancelOf("2.0"))
	contains(t, next(t, w.answers), `[{"jsonrpc":"2.0","id":3`, "was cancelled")

	w.send(call("4", "deploy", `{"n":4}`))
	must(t, w.clientOut.Close())
	contains(t, next(t, w.answers), `"id":4`, "no answer came")
	equal(t, next(t, w.forwarded), "")
}

func TestWaitingCallsAreBounded(t *testing.T) {
	w := startWire(t)
	for i := range maxGuestWaiting + 1 {
		w.send(call(strconv.Itoa(i), "deploy", fmt.Sprintf(`{"n":%d}`, i%8)))
	}
	contains(t, next(t, w.answers), `"id":32`, "too many others are waiting")
	w.wantNothingForwarded()
}

func TestSecretsStayOutOfTheLedger(t *testing.T) {
	w := startWire(t)
	w.send(call("1", "drop", `{"table":"users","auth":{"apiKey":"hunter2"},"cmd":"curl -H 'Authorization: Bearer hunter2hunter2'"}`))
	row, err := json.Marshal(next(t, w.detections))
	must(t, err)
	if contains(t, string(row), `"table":"users"`, `"vm":"one"`); strings.Contains(string(row), "hunter2") {
		t.Errorf("the ledger has %s", row)
	}
}

func TestWithoutAnEngine(t *testing.T) {
	w := startWire(t)
	w.engine.LeaveBus()
	w.send(call("1", "echo", "{}"), cancelOf("1"))
	contains(t, next(t, w.answers), `"Refused by Weir: the call could not be checked, so it was not made"`)
	equal(t, next(t, w.forwarded), cancelOf("1"))
}
