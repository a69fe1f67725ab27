package confine

import (
	"encoding/binary"
	"net"
	"syscall"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// redirectTo sends every TCP connection to an outside address, except for DNS, to one
// listener on loopback. That leaves all other ports to the guest's own servers.
func redirectTo(listener int) error {
	addr, err := syscall.Getsockname(listener)
	if err != nil {
		return err
	}
	port := func(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
	const destinationAddress, destinationPort = 16, 2
	var c nftables.Conn
	table := c.AddTable(&nftables.Table{Family: nftables.TableFamilyIPv4, Name: "weir"})
	chain := c.AddChain(&nftables.Chain{
		Table: table, Name: "out", Type: nftables.ChainTypeNAT, Hooknum: nftables.ChainHookOutput, Priority: nftables.ChainPriorityNATDest,
	})
	c.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: []byte{unix.IPPROTO_TCP}},
		&expr.Payload{Base: expr.PayloadBaseNetworkHeader, Offset: destinationAddress, Len: 1, DestRegister: 1},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: []byte{127}},
		&expr.Payload{Base: expr.PayloadBaseTransportHeader, Offset: destinationPort, Len: 2, DestRegister: 1},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: port(dnsPort)},
		&expr.Immediate{Register: 1, Data: port(addr.(*syscall.SockaddrInet4).Port)},
		&expr.Redir{RegisterProtoMin: 1},
	}})
	return c.Flush()
}

// redirected gives each connection, as its local address, the one that the guest dialled.
type redirected struct{ *net.TCPListener }

type redirectedConn struct {
	*net.TCPConn
	dialled net.Addr
}

func (c redirectedConn) LocalAddr() net.Addr { return c.dialled }

func (l redirected) Accept() (net.Conn, error) {
	conn, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	// If the kernel has no other, it stays on loopback, which leads nowhere.
	dialled := conn.LocalAddr()
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			// This call has room for the sockaddr_in that comes back.
			if got, err := unix.GetsockoptIPv6Mreq(int(fd), unix.SOL_IP, unix.SO_ORIGINAL_DST); err == nil {
				dialled = &net.TCPAddr{IP: got.Multiaddr[4:8], Port: int(binary.BigEndian.Uint16(got.Multiaddr[2:]))}
			}
		})
	}
	return redirectedConn{conn, dialled}, nil
}
