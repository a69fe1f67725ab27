package mcp

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/mcp/internal/jsonrpc"
)

// exchange is one HTTP request on its way through the front.
type exchange struct {
	*Server
	w     http.ResponseWriter
	r     *http.Request
	guest adapters.Identity
	body  []byte
	frame jsonrpc.Frame
	// room is how much of the allowance for bodies this one holds.
	room int64
	// streaming says that the reply has begun, as an event stream, while the call waited.
	streaming bool
}

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	s.count.requests.Add(1)
	// This also bounds the server's own draining of a body that is refused unread.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(s.patience))
	guest, known := s.identify(r.RemoteAddr)
	x := &exchange{Server: s, w: w, r: r, guest: guest}
	defer func() { s.bodies.Give(guest, x.room) }()
	if !known {
		x.refuse(&s.count.refused, http.StatusForbidden, jsonrpc.Refusal{Code: jsonrpc.Refused, Reason: "this address is not that of a known guest"})
	} else if status, reason := s.checkTarget(r); status != 0 {
		x.reject(status, reason)
	} else if serve := s.signIn.route(r); serve != nil {
		s.count.forwarded.Add(1)
		s.signIn.serve(w, r, serve)
	} else if x.read() && x.admit() {
		s.count.forwarded.Add(1)
		x.forward()
	}
}

// read parses the body, whatever the HTTP method, and reports whether it can be judged.
func (x *exchange) read() bool {
	_, err := io.Copy(x, x.r.Body)
	switch {
	case errors.Is(err, errTooLarge):
		x.refuseOversized()
		return false
	case errors.Is(err, errNoRoom):
		x.w.Header().Set("Retry-After", "1")
		x.refuse(&x.count.overloaded, http.StatusServiceUnavailable, jsonrpc.Refusal{Code: jsonrpc.Refused, Reason: err.Error()})
		return false
	case errors.Is(err, os.ErrDeadlineExceeded):
		return x.reject(http.StatusRequestTimeout, "the body did not arrive within "+x.patience.String())
	case err != nil:
		return x.reject(http.StatusBadRequest, "the body is cut short")
	}
	_ = http.NewResponseController(x.w).SetReadDeadline(time.Time{})
	if len(x.body) > 0 || x.r.Method == http.MethodPost {
		if err := checkEncoding(x.r.Header); err != nil {
			return x.reject(http.StatusUnsupportedMediaType, err.Error())
		}
		if x.frame, err = jsonrpc.Parse(x.body); err != nil {
			var outline jsonrpc.Outline
			outline.Add(x.body)
			x.frame = outline.Frame()
			return x.reject(http.StatusBadRequest, err.Error())
		}
	}
	if err := checkMirrors(x.r.Header, x.frame); err != nil {
		x.refuse(&x.count.invalid, http.StatusBadRequest, jsonrpc.Refusal{Code: jsonrpc.HeaderMismatch, Reason: err.Error()})
		return false
	}
	return true
}

var (
	errTooLarge = errors.New("the body is too large")
	errNoRoom   = errors.New("too many requests are in flight")
)

// Write collects the body, taking room for it as it arrives.
func (x *exchange) Write(piece []byte) (int, error) {
	if !x.bodies.Take(x.guest, int64(len(piece))) {
		return 0, errNoRoom
	}
	x.room += int64(len(piece))
	if x.body = append(x.body, piece...); len(x.body) > maxFrame {
		return len(piece), errTooLarge
	}
	return len(piece), nil
}

// refuseOversized reads on, keeping nothing, to find whom to answer.
func (x *exchange) refuseOversized() {
	var outline jsonrpc.Outline
	outline.Add(x.body)
	rest, piece := io.LimitReader(x.r.Body, maxGuestBodyBytes), x.body[:32<<10]
	for err := error(nil); err == nil; {
		var n int
		n, err = rest.Read(piece)
		outline.Add(piece[:n])
	}
	status := http.StatusRequestEntityTooLarge
	if x.frame = outline.Frame(); len(x.frame.Messages) > 0 {
		status = http.StatusOK
	}
	x.refuse(&x.count.invalid, status, tooLarge)
}

func (x *exchange) admit() bool {
	ctx, cancel := context.WithCancel(x.r.Context())
	defer cancel()
	defer context.AfterFunc(x.draining, cancel)()
	ctx, leave := x.pending.enter(ctx, client{x.guest, x.r.Header.Get("Mcp-Session-Id")}, x.frame)
	startBeats, stopBeats := heartbeat(x.beat, x.keepWaiting)
	refusal := x.decide(ctx, x.guest, x.frame, startBeats)
	stopBeats()
	leave()
	if refusal == nil {
		return true
	}
	// Clients take any status but 200 for a broken transport, and hide the reason.
	status := http.StatusOK
	if _, addressed := refusal.Answer(x.frame); !addressed {
		status = http.StatusForbidden
	}
	x.refuse(&x.count.refused, status, *refusal)
	return false
}

// reject answers a request that cannot be judged. It is always false.
func (x *exchange) reject(status int, reason string) bool {
	x.refuse(&x.count.invalid, status, jsonrpc.Refusal{Code: jsonrpc.Invalid, Reason: reason})
	return false
}

func (x *exchange) refuse(outcome *atomic.Uint64, status int, refusal jsonrpc.Refusal) {
	outcome.Add(1)
	answer, _ := refusal.Answer(x.frame)
	if x.streaming {
		x.sendEvent(answer)
		return
	}
	x.w.Header().Set("Content-Type", "application/json")
	x.w.WriteHeader(status)
	_, _ = impatientWriter{x.w}.Write(answer) // The client may have gone.
}
