package http

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir/weir/events"
)

const (
	piece = 32 << 10
	// watchAfter lets an ordinary verdict come before any of the body is asked for.
	watchAfter = 100 * time.Millisecond
	// drainTime is how long the server may read on in a body that nobody wants.
	drainTime = 5 * time.Second
)

var (
	errTooLarge = errors.New("the body is too large to hold")
	errNoRoom   = errors.New("too many bodies are held")
)

// body is a request's body: first what has been read ahead, then the rest as it
// comes. The transport may still be reading it when the handler returns.
type body struct {
	x       *exchange
	control *http.ResponseController

	// reading is held through each read, and guards ahead and room.
	reading sync.Mutex
	ahead   spool
	room    int64
	// streamed says that the body may pause for as long as its connection may.
	streamed bool
	// pinned is what [body.pin] found. Only the handler uses it.
	pinned string

	// mu guards the deadline, and end, which is why no more comes from the client.
	mu  sync.Mutex
	end error
}

func newBody(x *exchange) *body {
	b := &body{x: x, control: http.NewResponseController(x.w)}
	if x.r.ContentLength == 0 {
		b.end = io.EOF
	}
	return b
}

func (b *body) Read(p []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if b.ahead.size() > 0 {
		return b.ahead.Read(p)
	}
	return b.receive(p)
}

// Close leaves it to the handler to release the body.
func (*body) Close() error { return nil }

// receive reads from the client, which may pause only so long.
func (b *body) receive(p []byte) (int, error) {
	var deadline time.Time
	if !b.streamed {
		deadline = time.Now().Add(b.x.limits.body)
	}
	if err := b.advance(nil, deadline); err != nil {
		return 0, err
	}
	n, err := b.x.r.Body.Read(p)
	return n, b.advance(err, time.Time{})
}

// advance returns the body's end, which may be err. Until there is one it sets the deadline.
func (b *body) advance(err error, deadline time.Time) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.end == nil {
		// The deadline that a read has failed on stays, so that the server reads no further.
		if b.end = err; err == nil || errors.Is(err, io.EOF) {
			_ = b.control.SetReadDeadline(deadline)
		}
	}
	return b.end
}

// failure is why the body broke off, if it has.
func (b *body) failure() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if errors.Is(b.end, io.EOF) {
		return nil
	}
	return b.end
}

// readAhead moves the body into the spool until stop is set or the body ends, and
// returns the size held.
func (b *body) readAhead(stop *atomic.Bool) (size int64, err error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	size = b.ahead.size()
	for buffer := make([]byte, piece); err == nil && !stop.Load(); {
		if size+piece > b.room {
			if !b.x.spooled.Take(b.x.guest, piece) {
				return size, errNoRoom
			}
			b.room += piece
		}
		var n int
		n, err = b.receive(buffer)
		if failed := b.ahead.write(buffer[:n]); failed != nil {
			b.mu.Lock()
			b.end = failed
			b.mu.Unlock()
			return size, failed
		}
		if size += int64(n); size > b.x.limits.spool {
			return size, errTooLarge
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return size, err
}

// measure holds the whole of a body whose length was not declared.
func (b *body) measure() (int64, error) { return b.readAhead(new(atomic.Bool)) }

// pin holds the whole body and digests it, so that an approval is for these bytes. It
// returns the size, if that is known. A body that cannot be held is marked as streamed:
// one that is too large, or a gRPC call's, which may be waiting for the reply.
func (b *body) pin(size int64) (int64, error) {
	b.pinned = events.BodyStreamed
	if size > b.x.limits.spool || size < 0 && strings.HasPrefix(b.x.r.Header.Get("Content-Type"), "application/grpc") {
		return size, nil
	}
	held, err := b.measure()
	if errors.Is(err, errTooLarge) {
		return size, nil
	} else if err != nil {
		return size, err
	}
	b.reading.Lock()
	defer b.reading.Unlock()
	sum, err := b.ahead.sum()
	b.pinned = events.BodyDigest(sum)
	return held, err
}

// stream lets the body and the reply flow at the same time.
func (b *body) stream() {
	b.reading.Lock()
	defer b.reading.Unlock()
	b.streamed = true
	_ = b.control.EnableFullDuplex() // HTTP/2 always is.
}

// watch calls gone if the client leaves before stop is called. In HTTP/1 a hang-up queues
// behind the bytes that were sent, so the only way to see it is to read them.
func (b *body) watch(gone func()) (stop func()) {
	// A body without a length may be waiting for the reply, and a read of it would too.
	if b.x.r.ContentLength <= 0 || b.x.r.ProtoMajor > 1 {
		return func() {}
	}
	var stopped atomic.Bool
	timer := time.AfterFunc(watchAfter, func() {
		// A body that there is no room for waits unread, and is none the worse.
		if _, _ = b.readAhead(&stopped); b.failure() != nil {
			gone()
		}
	})
	return func() {
		stopped.Store(true)
		timer.Stop()
	}
}

// release ends all reading and frees the spool.
func (b *body) release() {
	idle := b.reading.TryLock()
	b.mu.Lock()
	if b.end == nil {
		b.end = http.ErrBodyReadAfterClose
		deadline := time.Now()
		if idle {
			deadline = deadline.Add(drainTime)
		}
		_ = b.control.SetReadDeadline(deadline)
	}
	b.mu.Unlock()
	if !idle {
		b.reading.Lock()
	}
	defer b.reading.Unlock()
	if b.streamed {
		// Left to the server, this would race with its reading of the next request.
		_ = b.x.r.Body.Close()
	}
	b.ahead.discard()
	if b.room > 0 {
		b.x.spooled.Give(b.x.guest, b.room)
	}
}
