package model

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/weir/weir/adapters/model/internal/wire"
)

const (
	// maxQueued bounds the calls that wait their turn on one websocket.
	maxQueued        = 32
	handshakeTimeout = time.Minute
)

// socket is a metered websocket of the Responses API. Weir ends both connections
// itself and agrees to no extension, so the provider gets only whole messages that
// were read here. Calls run one at a time, which leaves no doubt whose usage is whose.
type socket struct {
	*exchange
	route            wire.Route
	client, upstream *websocket.Conn
	queue            chan queued
	// end closes both connections.
	end context.CancelFunc

	// mu guards the rest, and the running call's hold.
	mu      sync.Mutex
	running *turn
	// interrupted says that an error may be the answer to an interrupt, not to a call.
	interrupted bool
}

// queued is a call that has taken room for its message.
type queued struct {
	wire.Message
	room int64
}

// turn is a call that has been sent.
type turn struct {
	*hold
	// begun says that the provider has started on a response.
	begun bool
	over  chan struct{}
}

// serveSocket opens the provider's websocket, and only then the client's, so that
// the client sees the provider's refusal or its headers.
func (x *exchange) serveSocket(route wire.Route) {
	header := upstreamHeader(x.r.Header, true)
	maps.DeleteFunc(header, isOfHandshake)
	ctx, cancel := context.WithTimeout(x.r.Context(), handshakeTimeout)
	defer cancel()
	upstream, reply, err := websocket.Dial(ctx, x.target().String(), &websocket.DialOptions{HTTPHeader: header, HTTPClient: &http.Client{ //nolint:bodyclose // Dial closes the body, or keeps it as the connection.
		Transport: x.transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}})
	if err != nil && (reply == nil || reply.StatusCode < http.StatusMultipleChoices) {
		x.upstreamFailed(err)
		return
	}
	removeHopByHop(reply.Header)
	maps.DeleteFunc(reply.Header, isOfHandshake)
	maps.Copy(x.w.Header(), reply.Header)
	if err != nil {
		x.w.WriteHeader(reply.StatusCode)
		_, _ = io.Copy(x.w, reply.Body) // The status is the part of a refusal that matters.
		return
	}
	defer func() { _ = upstream.CloseNow() }()
	// A page from another origin brings its own key, as it does to a POST.
	client, err := websocket.Accept(x.w, x.r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return // Accept has answered.
	}
	defer func() { _ = client.CloseNow() }()
	// The bound on a message is that of readAll.
	client.SetReadLimit(-1)
	upstream.SetReadLimit(-1)
	(&socket{exchange: x, route: route, client: client, upstream: upstream, queue: make(chan queued, maxQueued)}).run()
}

func isOfHandshake(name string, _ []string) bool {
	return strings.HasPrefix(name, "Sec-Websocket-") || name == "Content-Length"
}

func (s *socket) run() {
	// The provider's connection outlives the client's for a moment, in case the usage is about to come.
	open, end := context.WithCancel(s.r.Context())
	defer end()
	s.end = end
	attended, left := context.WithCancel(open)
	defer left()
	var readers sync.WaitGroup
	readers.Go(func() {
		defer close(s.queue)
		s.readClient(open)
		if left(); s.busy() {
			time.AfterFunc(s.linger, end)
		}
	})
	readers.Go(func() {
		defer end()
		s.readProvider(open)
	})
	for next := range s.queue {
		s.call(open, attended, next.Message)
		s.bodies.Give(s.guest, next.room)
	}
	end()
	readers.Wait()
}

func (s *socket) busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running != nil
}

// read returns the next message, and the room that the caller must give back.
func (s *socket) read(ctx context.Context, from *websocket.Conn) (kind websocket.MessageType, data []byte, room int64, err error) {
	kind, r, err := from.Reader(ctx)
	if err == nil {
		data, err = s.readAll(r, 0, &room)
	}
	if err != nil {
		s.bodies.Give(s.guest, room)
	}
	return kind, data, room, err
}

func (s *socket) readClient(ctx context.Context) {
	for {
		_, data, room, err := s.read(ctx, s.client)
		if errors.Is(err, errTooLarge) || errors.Is(err, errNoRoom) {
			outcome, refusal := s.bodyRefusal(err)
			s.refuseMessage(ctx, "", outcome, refusal)
			_ = s.client.Close(websocket.StatusMessageTooBig, "")
		}
		if err != nil {
			return
		}
		switch m, err := wire.ParseMessage(s.provider, s.route, data); {
		case err != nil:
			s.refuseMessage(ctx, m.Lane, &s.count.invalid, wire.Refusal{Status: http.StatusBadRequest, Message: err.Error()})
		case m.Kind == wire.Interrupt:
			s.interrupt(ctx, data)
		case m.Kind == wire.Receipt:
			// It is left out, since an error in answer to it would pass for the next call's.
		case len(s.queue) == maxQueued:
			s.refuseMessage(ctx, m.Lane, &s.count.overloaded, overloaded)
		default:
			s.queue <- queued{m, room}
			continue
		}
		s.bodies.Give(s.guest, room)
	}
}

// interrupt passes the message on if there is a response to interrupt.
func (s *socket) interrupt(ctx context.Context, data []byte) {
	s.mu.Lock()
	applies := s.running != nil && s.running.begun
	s.interrupted = s.interrupted || applies
	s.mu.Unlock()
	if applies {
		s.write(ctx, s.upstream, websocket.MessageText, data)
	}
}

// call returns when the call has been refused or settled.
func (s *socket) call(open, attended context.Context, m wire.Message) {
	if attended.Err() != nil {
		return
	}
	h, refusal := s.place(attended, m.Request)
	if refusal != nil {
		s.refuseMessage(open, m.Lane, &s.count.refused, *refusal)
		return
	}
	s.count.requests.Add(1)
	s.count.metered.Add(1)
	t := &turn{hold: h, over: make(chan struct{})}
	s.mu.Lock()
	s.running, h.warmUp, h.ran = t, m.WarmUp, attended.Err() == nil
	send := h.ran
	s.mu.Unlock()
	if send {
		s.write(open, s.upstream, websocket.MessageText, m.Request.Body(h.most))
		select {
		case <-t.over:
		case <-open.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = nil
	h.settle(t.begun)
}

func (s *socket) readProvider(ctx context.Context) {
	for {
		kind, data, room, err := s.read(ctx, s.upstream)
		if err != nil {
			s.providerClosed(ctx, err)
			return
		}
		held := s.meter(data)
		if held {
			s.write(ctx, s.client, kind, data)
		}
		if s.bodies.Give(s.guest, room); !held {
			_ = s.upstream.CloseNow()
			s.providerClosed(ctx, websocket.CloseError{Code: websocket.StatusPolicyViolation, Reason: "weir: the provider began a response that has no hold"})
			return
		}
	}
}

// meter settles a call before the client can see that it is over. It reports
// false for a part of a response that no hold covers.
func (s *socket) meter(data []byte) (held bool) {
	kind := wire.KindOfEvent(data)
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.running
	switch {
	case kind == wire.Notice:
		return true
	case t == nil:
		return kind == wire.Failure
	case kind == wire.Progress:
		// Messages are answered in order, so an earlier call's interrupt has had its answer.
		s.interrupted = s.interrupted && t.begun
		t.begun = true
		if t.meter.PassEvent(data); !t.meter.Ended() {
			return true
		}
	case t.begun || s.interrupted:
		// The response may go on, or its usage may follow. If it does not end soon, the connection does.
		if !s.interrupted {
			t.meter.PassEvent(data)
		}
		time.AfterFunc(s.linger, func() {
			select {
			case <-t.over:
			default:
				s.end()
			}
		})
		return true
	default:
		t.ran = false
	}
	t.settle(true)
	s.running = nil
	close(t.over)
	return true
}

// providerClosed closes the client's connection as the provider closed its own.
func (s *socket) providerClosed(ctx context.Context, err error) {
	if ctx.Err() == nil && s.busy() {
		s.noteFailure(err)
	}
	if closed, is := errors.AsType[websocket.CloseError](err); is {
		_ = s.client.Close(closed.Code, closed.Reason)
	}
}

// write closes a connection that takes no message, which its reader then finds.
func (*socket) write(ctx context.Context, to *websocket.Conn, kind websocket.MessageType, data []byte) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if to.Write(ctx, kind, data) != nil {
		_ = to.CloseNow()
	}
}

func (s *socket) refuseMessage(ctx context.Context, lane string, outcome *atomic.Uint64, refusal wire.Refusal) {
	s.count.requests.Add(1)
	outcome.Add(1)
	s.write(ctx, s.client, websocket.MessageText, refusal.For(s.r.Header).Event(lane))
}
