package http

import (
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/weir/weir/events"
)

func TestALoginsWebsocketIsMeteredWhenIntercepted(t *testing.T) {
	f := start(t, setup{intercept: true})
	const done = `{"type":"response.completed","response":{"usage":{"input_tokens":1,"output_tokens":1}}}`
	f.mux.HandleFunc("/backend-api/codex/responses", func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		for err == nil {
			if _, _, err = conn.Read(t.Context()); err == nil {
				err = conn.Write(t.Context(), websocket.MessageText, []byte(done))
			}
		}
		_ = conn.CloseNow()
	})
	conn, _, err := websocket.Dial(t.Context(), "wss://chatgpt.com/backend-api/codex/responses", &websocket.DialOptions{HTTPClient: f.client}) //nolint:bodyclose // Dial closes the body, or keeps it as the connection.
	must(t, err)
	defer func() { _ = conn.CloseNow() }()
	for _, want := range []string{done, "weir: one-call"} {
		must(t, conn.Write(t.Context(), websocket.MessageText, []byte(`{"type":"response.create","model":"gpt-5"}`)))
		if _, got, err := conn.Read(t.Context()); err != nil || !strings.Contains(string(got), want) {
			t.Fatalf("got %s, %v; want %s", got, err, want)
		}
	}
	reply, err := f.client.Get("https://chatgpt.com/backend-api/codex/models")
	must(t, err)
	must(t, reply.Body.Close())
	if reply.StatusCode != http.StatusOK {
		t.Errorf("the list of models got %s", reply.Status)
	}

	var seen []string
	for _, e := range f.judged.all() {
		if e.Type == events.ModelRequest && e.Model.Subscription {
			seen = append(seen, e.Model.Provider)
		} else if e.Type == events.HTTPRequest && e.HTTP.Method == http.MethodGet {
			seen = append(seen, e.HTTP.Path)
		}
	}
	if got := strings.Join(seen, " "); got != "/backend-api/codex/responses chatgpt chatgpt /backend-api/codex/models" {
		t.Errorf("the rules saw %s", got)
	}
}
