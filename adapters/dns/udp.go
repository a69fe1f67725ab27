package dns

import (
	"net"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// failurePause keeps a failing socket, such as one out of file descriptors, from
// spinning a core.
const failurePause = 50 * time.Millisecond

func listenUDP(addr *net.UDPAddr) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", addr)
	if err != nil {
		return nil, err
	}
	// Room for a burst. The system may grant less.
	_ = conn.SetReadBuffer(4 << 20)
	if addr.IP == nil || addr.IP.IsUnspecified() {
		// A reply must come from the address that was asked, which a wildcard socket
		// only learns this way. The call for a family that it lacks fails.
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
	return conn, nil
}

func (s *Server) serveUDP() {
	packet := make([]byte, maxPacket+1)
	for s.reading.Err() == nil {
		n, session, err := dns.ReadFromSessionUDP(s.udp, packet)
		if err != nil {
			s.pause(err)
			continue
		}
		s.handle(packet[:n], client{
			source:  addrPort(session.RemoteAddr()).Addr(),
			pending: &s.running,
			// A lost reply is the client's to retry, as with any datagram.
			send: func(reply []byte) { _, _ = dns.WriteToSessionUDP(s.udp, reply, session) },
		})
	}
}

func (s *Server) pause(err error) {
	if s.reading.Err() != nil {
		return
	}
	s.log.Warn().Err(err).Msg("the DNS listener failed; trying again")
	select {
	case <-s.reading.Done():
	case <-time.After(failurePause):
	}
}
