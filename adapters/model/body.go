package model

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/weir/weir/adapters/internal/coding"
	"github.com/weir/weir/adapters/model/internal/wire"
)

const (
	bodyTimeout = 2 * time.Minute
	// firstRoom is the most that a client is given on its word, before it has sent the bytes.
	firstRoom = 1 << 20
	// decoderRoom is charged while a compressed body is read, for the decoder's window.
	decoderRoom = 8 << 20
	// formCopies is the further room that a form takes, being measured as JSON and written anew.
	formCopies = 2
)

var (
	errTooLarge = new(http.MaxBytesError)
	errNoRoom   = errors.New("too many request bodies are in memory")
)

// readBody returns the body, decoded from the named coding, having taken room for it as it grew.
func (x *exchange) readBody(name string) ([]byte, error) {
	if x.r.ContentLength > x.maxBody {
		return nil, errTooLarge
	}
	// A writer without deadlines leaves time-outs to its own server.
	control := http.NewResponseController(x.w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
	if name == "zstd" || name == "br" {
		if !x.bodies.Take(x.guest, decoderRoom) {
			return nil, errNoRoom
		}
		defer x.bodies.Give(x.guest, decoderRoom)
	}
	sent := http.MaxBytesReader(x.w, x.r.Body, x.maxBody)
	decoded, err := coding.Decode(name, sent)
	if err != nil {
		return nil, err
	}
	defer decoded.Close()
	body, err := x.readAll(decoded, x.r.ContentLength, &x.bodyBytes)
	if err != nil {
		return nil, err
	}
	// The server watches for a hang-up only once the body has been read to its end.
	if _, err := io.Copy(io.Discard, sent); err != nil {
		return nil, err
	}
	_ = control.SetReadDeadline(time.Time{})
	return body, nil
}

// takeRoom adds to what the request has taken of the guest's room for bodies.
func (x *exchange) takeRoom(size int64) error {
	if !x.bodies.Take(x.guest, size) {
		return errNoRoom
	}
	x.bodyBytes += size
	return nil
}

// readAll keeps in room what it has taken of the guest's, even if it fails.
func (x *exchange) readAll(r io.Reader, declared int64, room *int64) (body []byte, err error) {
	for err == nil {
		if len(body) == cap(body) {
			size := min(max(2*int64(len(body)), min(declared+1, firstRoom), 512), x.maxBody+1)
			if !x.bodies.Take(x.guest, size-*room) {
				return nil, errNoRoom
			}
			*room, body = size, append(make([]byte, 0, size), body...)
		}
		var n int
		n, err = r.Read(body[len(body):cap(body)])
		if body = body[:len(body)+n]; int64(len(body)) > x.maxBody {
			return nil, errTooLarge
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return body, nil
}

// bodyRefusal words the failure to read a body or a websocket message.
func (x *exchange) bodyRefusal(err error) (outcome *atomic.Uint64, _ wire.Refusal) {
	switch _, tooLarge := errors.AsType[*http.MaxBytesError](err); {
	case tooLarge:
		return &x.count.invalid, wire.Refusal{Status: http.StatusRequestEntityTooLarge, Message: fmt.Sprintf("the request is larger than %d MiB", x.maxBody>>20)}
	case errors.Is(err, errNoRoom):
		return &x.count.overloaded, overloaded
	case errors.Is(err, coding.ErrUnknown):
		return &x.count.invalid, wire.Refusal{Status: http.StatusUnsupportedMediaType, Message: err.Error()}
	}
	return &x.count.invalid, wire.Refusal{Status: http.StatusBadRequest, Message: "the body is cut short, or is not in its declared encoding"}
}
