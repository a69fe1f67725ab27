package mcp

import (
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

const eventStream = "text/event-stream"

// keepWaiting keeps the client of a waiting call from giving up. The first beat
// begins the reply as an event stream, in which the answer must then follow.
func (x *exchange) keepWaiting(n int) {
	if !x.streaming {
		if !x.canStream() {
			return
		}
		x.streaming = true
		x.w.Header().Set("Content-Type", eventStream)
		x.w.Header().Set("Cache-Control", "no-cache")
	}
	_, _ = io.WriteString(flushingWriter{x.w}, ": waiting for approval\n\n") // A client that has gone ends the wait.
	for _, line := range x.frame.Waiting(n) {
		x.sendEvent(line)
	}
}

// canStream is false for initialize, whose reply has the session's id in a header.
func (x *exchange) canStream() bool {
	answered := false
	for i := range x.frame.Messages {
		m := &x.frame.Messages[i]
		if m.Method == "initialize" {
			return false
		}
		answered = answered || m.IsRequest() && m.ID != nil
	}
	return answered && strings.Contains(strings.ToLower(strings.Join(x.r.Header.Values("Accept"), ",")), eventStream)
}

// sendEvent takes one line, with its end.
func (x *exchange) sendEvent(line []byte) {
	_, _ = fmt.Fprintf(flushingWriter{x.w}, "data: %s\n", line)
}

// continueStream puts the upstream's reply into the stream that has begun. Its status
// and headers come too late to be passed on.
func (x *exchange) continueStream(reply *http.Response) {
	out := flushingWriter{x.w}
	var err error
	switch kind, _, _ := mime.ParseMediaType(reply.Header.Get("Content-Type")); {
	case reply.StatusCode != http.StatusOK || kind != eventStream && kind != "application/json":
		x.refuse(&x.count.upstreamFailures, http.StatusBadGateway, jsonrpc.Refusal{Code: jsonrpc.Internal,
			Reason: fmt.Sprintf("the call was approved, but the MCP server answered with HTTP status %d and no result", reply.StatusCode)})
	case kind == eventStream:
		_, err = io.Copy(out, reply.Body)
	default:
		_, err = io.Copy(out, io.MultiReader(strings.NewReader("data: "), oneLine{reply.Body}, strings.NewReader("\n\n")))
	}
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

// oneLine reads JSON without its line ends, which can only be white space there.
type oneLine struct{ json io.Reader }

func (r oneLine) Read(piece []byte) (int, error) {
	n, err := r.json.Read(piece)
	for i, c := range piece[:n] {
		if c == '\n' || c == '\r' {
			piece[i] = ' '
		}
	}
	return n, err
}

type flushingWriter struct{ w http.ResponseWriter }

func (f flushingWriter) Write(piece []byte) (int, error) {
	n, err := impatientWriter{f.w}.Write(piece)
	if err == nil {
		err = http.NewResponseController(f.w).Flush()
	}
	return n, err
}
