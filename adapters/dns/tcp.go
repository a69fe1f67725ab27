package dns

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/weir/weir/adapters"
)

// tcpPatience is how long a client has to send its next whole query, and to
// take a reply.
const tcpPatience = 10 * time.Second

func (s *Server) serveTCP() {
	for s.reading.Err() == nil {
		conn, err := s.tcp.Accept()
		if err != nil {
			s.pause(err)
			continue
		}
		guest, known := s.gate.Guests.Identify(addrPort(conn.RemoteAddr()).Addr(), "")
		if !known {
			// Strangers share one allowance, which is enough to be told no.
			guest = adapters.Identity{}
		}
		if !s.connections.Take(guest, 1) {
			s.count.connectionsRefused.Add(1)
			_ = conn.Close()
			continue
		}
		s.running.Go(func() {
			s.serveConn(conn)
			s.connections.Give(guest, 1)
			_ = conn.Close()
		})
	}
}

// serveConn answers a connection's queries as each is ready, in any order. A
// deadline cannot be set only on a closed connection, which the next read or
// write reports.
func (s *Server) serveConn(conn net.Conn) {
	defer context.AfterFunc(s.reading, func() { _ = conn.SetReadDeadline(time.Now()) })()
	defer context.AfterFunc(s.working, func() { _ = conn.Close() })()
	var pending sync.WaitGroup
	defer pending.Wait()
	var writing sync.Mutex
	from := client{source: addrPort(conn.RemoteAddr()).Addr(), stream: true, pending: &pending, send: func(reply []byte) {
		writing.Lock()
		defer writing.Unlock()
		_ = conn.SetWriteDeadline(time.Now().Add(tcpPatience))
		if writeFrame(conn, reply) != nil {
			_ = conn.Close()
		}
	}}
	for {
		_ = conn.SetReadDeadline(time.Now().Add(tcpPatience))
		if s.reading.Err() != nil {
			return
		}
		packet, err := readFrame(conn, maxPacket)
		if err != nil {
			return
		}
		s.handle(packet, from)
	}
}

func readFrame(r io.Reader, most int) ([]byte, error) {
	var prefix [2]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(prefix[:]))
	if size > most {
		return nil, fmt.Errorf("the message is %d bytes long; the most is %d", size, most)
	}
	packet := make([]byte, size)
	_, err := io.ReadFull(r, packet)
	return packet, err
}

func writeFrame(w io.Writer, packet []byte) error {
	frame := binary.BigEndian.AppendUint16(make([]byte, 0, 2+len(packet)), uint16(len(packet)))
	_, err := w.Write(append(frame, packet...))
	return err
}
