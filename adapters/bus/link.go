package bus

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir/weir/adapters"
)

var (
	errDisconnected = fmt.Errorf("%w: the bus is disconnected", adapters.ErrUnreachable)
	errNoEngine     = unsent{fmt.Errorf("%w: no engine is listening on the bus", adapters.ErrUnreachable)}
)

// link pairs replies with requests. Unlike [nats.Conn.Request] it needs no
// goroutine for each request, and it ends a request as soon as the connection
// drops or the server denies it, which would otherwise look like a time-out.
type link struct {
	conn *nats.Conn
	// inbox ends in a dot. Its random part keeps other hosts from forging replies.
	inbox string
	// down says why nothing can be sent. It is kept here because NATS holds its
	// own lock for as long as an attempt to reconnect takes.
	down atomic.Pointer[error]
	// lost is closed if the connection ends for good before close is called.
	lost chan struct{}
	ids  atomic.Uint64

	mu       sync.Mutex
	requests map[uint64]request
}

// request is a message that awaits its reply.
type request struct {
	subject string
	// answer is called at most once, and must not block. Replies come one at a time.
	answer func(reply []byte, err error)
}

func newLink(inboxPrefix string) *link {
	return &link{inbox: inboxPrefix + "." + rand.Text()[:20] + ".", lost: make(chan struct{}), requests: make(map[uint64]request)}
}

func (l *link) listen(timeout time.Duration) error {
	if _, err := l.conn.Subscribe(l.inbox+"*", l.receive); err != nil {
		return err
	}
	if !l.conn.IsConnected() {
		return nil
	}
	if err := l.conn.FlushTimeout(max(timeout, nats.DefaultTimeout)); err != nil {
		return err
	}
	if err := l.conn.LastError(); errors.Is(err, nats.ErrPermissionViolation) {
		return err
	}
	return nil
}

// err says why nothing can be sent now, or is nil.
func (l *link) err() error {
	if err := l.down.Load(); err != nil {
		return *err
	}
	return nil
}

func (l *link) newID() uint64 { return l.ids.Add(1) }

// expect registers a request, which send then publishes.
func (l *link) expect(id uint64, r request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.requests[id] = r
}

// send gives a failure to the request too.
func (l *link) send(id uint64, subject string, body []byte) error {
	err := l.publish(subject, l.inbox+strconv.FormatUint(id, 36), body)
	if err != nil {
		if r, ok := l.forget(id); ok {
			r.answer(nil, err)
		}
	}
	return err
}

func (l *link) publish(subject, reply string, body []byte) error {
	if err := l.err(); err != nil {
		return err
	}
	switch err := l.conn.PublishMsg(&nats.Msg{Subject: subject, Reply: reply, Data: body}); {
	case err == nil:
		return nil
	case errors.Is(err, nats.ErrMaxPayload):
		return fmt.Errorf("the message is %d bytes long; the bus takes at most %d", len(body), l.conn.MaxPayload())
	default:
		return classify(err)
	}
}

func (l *link) forget(id uint64) (request, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r, ok := l.requests[id]
	delete(l.requests, id)
	return r, ok
}

func (l *link) receive(msg *nats.Msg) {
	id, err := strconv.ParseUint(strings.TrimPrefix(msg.Subject, l.inbox), 36, 64)
	if err != nil {
		return
	}
	switch r, ok := l.forget(id); {
	case !ok:
	case len(msg.Data) == 0 && msg.Header.Get("Status") == "503":
		r.answer(nil, errNoEngine)
	default:
		r.answer(msg.Data, nil)
	}
}

// fail ends the requests whose subject is affected.
func (l *link) fail(err error, affected func(subject string) bool) {
	var failed []request
	l.mu.Lock()
	for id, r := range l.requests {
		if affected(r.subject) {
			failed = append(failed, r)
			delete(l.requests, id)
		}
	}
	l.mu.Unlock()
	for _, r := range failed {
		r.answer(nil, err)
	}
}

// flush waits until the server has all that was sent. NATS's own flush would
// wait out its time on a connection that has just dropped.
func (l *link) flush(timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	id := l.newID()
	l.expect(id, request{answer: func([]byte, error) { cancel() }})
	defer l.forget(id)
	if err := l.err(); err != nil {
		return err
	}
	if l.conn.FlushWithContext(ctx) != nil {
		return cmp.Or(l.err(), errDisconnected)
	}
	return nil
}

func (l *link) close(timeout time.Duration) {
	// Nothing more can be done for an observed event that this does not deliver.
	_ = l.flush(timeout)
	l.goDown(ErrClosed)
	l.conn.Close()
}
