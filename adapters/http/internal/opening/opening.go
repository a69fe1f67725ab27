// Package opening recognises a protocol by the first bytes that its client sends.
package opening

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"

	"github.com/weir/weir/events/lazy"
)

// maxBytes bounds a ClientHello with its record headers, and a first line.
const maxBytes = 64 << 10

// Protocol is what a client speaks.
type Protocol int

// The protocols. The zero value is any other, a malformed one, or silence.
const (
	TLS Protocol = iota + 1
	HTTP
	SSH
)

// Opening is the start of a connection.
type Opening struct {
	Protocol Protocol
	// ServerName is the name in a ClientHello, the outer one if it has ECH.
	ServerName string
	// Bytes is all that was read, which whoever serves the connection needs first.
	Bytes []byte
}

var (
	requestLine = lazy.Regexp(`^[!-~]+ [^ ]+ HTTP/1\.[01]\r?\n$|^PRI \* HTTP/2\.0\r\n$`)
	sshBanner   = lazy.Regexp(`^SSH-2\.0-[ -~]{1,245}\r?\n$`)
	errSeen     = errors.New("the hello has been read")
)

// Read reads no more of a client than it sends before it needs an answer.
func Read(client io.Reader) (o Opening) {
	var seen bytes.Buffer
	r := bufio.NewReader(io.TeeReader(io.LimitReader(client, maxBytes), &seen))
	const handshakeRecord = 22
	switch first, err := r.Peek(1); {
	case err != nil:
	case first[0] == handshakeRecord:
		// The handshake always fails. It is run for its parser, which joins fragments.
		_ = tls.Server(mute{from: r}, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			o.Protocol, o.ServerName = TLS, hello.ServerName
			return nil, errSeen
		}}).Handshake()
	case 'A' <= first[0] && first[0] <= 'Z':
		// A banner that a web server could take for a request would front another host.
		if line, _ := r.ReadBytes('\n'); requestLine.Match(line) {
			o.Protocol = HTTP
		} else if sshBanner.Match(line) && !bytes.Contains(bytes.ToUpper(line), []byte("HTTP/")) {
			o.Protocol = SSH
		}
	}
	o.Bytes = seen.Bytes()
	return o
}

// mute is as much of a connection as a handshake uses. It sends nothing.
type mute struct {
	net.Conn
	from io.Reader
}

func (m mute) Read(p []byte) (int, error) { return m.from.Read(p) }
func (mute) Write([]byte) (int, error)    { return 0, io.ErrClosedPipe }
