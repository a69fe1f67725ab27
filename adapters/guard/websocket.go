package guard

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/weir/weir/adapters/guard/internal/fields"
	"github.com/weir/weir/adapters/guard/internal/frames"
	"github.com/weir/weir/events"
)

func isWebSocket(header http.Header) bool {
	return strings.EqualFold(header.Get("Upgrade"), "websocket")
}

// relay completes an upgrade and gates its messages. It returns [errRelayed] once
// the connection has ended.
func (s *Server) relay(w http.ResponseWriter, reply *http.Response, c Caller, buf *buffer) error {
	upstream, ok := reply.Body.(io.ReadWriteCloser)
	if !ok || !isWebSocket(reply.Request.Header) || !isWebSocket(reply.Header) || reply.Header.Get("Sec-WebSocket-Extensions") != "" {
		return errors.New("it switched to a protocol or an extension that was not offered")
	}
	client, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return err
	}
	// If these fail, so does the relay's first read.
	_, _ = buffered.WriteString("HTTP/1.1 101 Switching Protocols\r\n")
	_ = reply.Header.Write(buffered)
	_, _ = buffered.WriteString("\r\n")
	_ = buffered.Flush()

	ctx, cancel := context.WithCancel(s.serving)
	defer cancel()
	gate := s.guard.Connection(c)
	// A proxy in front has verified the handshake, and none of the messages.
	inMessages := slices.DeleteFunc(slices.Clone(s.sources), func(from source) bool { return !from.inBody || from.verified })
	buf.Reset()
	relay := frames.New(frames.Config{
		Client: client, FromClient: buffered.Reader, Server: upstream, MaxBytes: s.maxMessage, Buffer: buf,
		Admit: func(message []byte) (bool, string) {
			d := gate.message(ctx, describe(c, inMessages, nil, &fields.Request{Body: message}), len(message))
			if d.Response == nil {
				return d.Allowed(), ""
			}
			return d.Allowed(), d.Response.Body
		},
		Fault: func(err error) {
			if errors.Is(err, frames.ErrNoRoom) {
				s.count.overloaded.Add(1)
			}
			s.guard.denial(c, events.WSMessage).Err(err).Msg("denied")
		},
	})
	s.running.Go(func() {
		defer cancel()
		_ = gate.Heartbeat(ctx, relay.Ping)
	})
	relay.Run(ctx)
	return errRelayed
}
