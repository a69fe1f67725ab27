package http

import (
	"errors"
	"io"
	"net/http"
	"testing"
)

func TestPartOfAReplyOfKnownLengthIsNotKeptBack(t *testing.T) {
	f := start(t, setup{})
	seen := make(chan struct{})
	f.mux.HandleFunc("/part/{then}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", "100")
		_, _ = io.WriteString(w, "first")
		if w.(http.Flusher).Flush(); r.PathValue("then") == "pause" {
			select {
			case <-seen:
			case <-r.Context().Done():
			}
		}
	})
	for _, then := range []string{"break", "pause"} {
		reply, err := http.ReadResponse(f.send(request("GET http://a.test/part/"+then, "Host: a.test")).from, nil)
		must(t, err)
		first := make([]byte, len("first"))
		if _, err := io.ReadFull(reply.Body, first); err != nil || string(first) != "first" {
			t.Fatalf("before a %s came %q, %v", then, first, err)
		}
		if then == "pause" {
			close(seen)
		}
		if _, err := io.ReadAll(reply.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("after a %s the reply ended with %v", then, err)
		}
		_ = reply.Body.Close()
	}
}
