package guard_test

import (
	"context"
	"log"
	"net/http"

	"github.com/coder/websocket"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/adapters/guard"
)

func passwordMatches(email, password string) bool {
	return email == "ann@a.test" && password == "right"
}

// A login handler under the login pack.
func Example() {
	client, err := bus.Connect(bus.Config{URL: "nats://127.0.0.1:4722", Token: "the host's token"})
	if err != nil {
		log.Fatal(err)
	}
	g, err := guard.New(guard.Config{Gate: adapters.Gate{Engine: client}})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /api/auth/login", func(w http.ResponseWriter, r *http.Request) {
		email := r.FormValue("email")
		caller := guard.CallerOf(r).With("email", email)
		switch d := g.Check(r.Context(), caller, "login.attempt"); {
		case !d.Allowed():
			guard.Refuse(w, d)
		case passwordMatches(email, r.FormValue("password")):
			g.Signal(r.Context(), caller, "login.success", 0)
		default:
			g.Signal(r.Context(), caller, "login.failure", 0)
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	log.Fatal(http.ListenAndServe("127.0.0.1:8080", g.Wrap(mux)))
}

// An echo server that drops the messages which the rules refuse.
func ExampleGuard_Connection() {
	var g *guard.Guard // from guard.New
	http.Handle("/ws", g.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer func() { _ = conn.CloseNow() }()
		conn.SetReadLimit(1 << 20)
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()

		gate := g.Connection(guard.CallerOf(r))
		go func() { _ = gate.Heartbeat(ctx, conn.Ping); cancel() }()
		for {
			kind, message, err := conn.Read(ctx)
			if err != nil {
				return
			}
			if d := gate.Message(ctx, len(message)); d.Allowed() {
				_ = conn.Write(ctx, kind, message)
			}
		}
	})))
}
