package confine

import (
	"cmp"
	"fmt"
	"net"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// ownNetwork makes every IPv4 address a local one, so that a connection to anywhere
// ends at a door or is refused.
func ownNetwork() error {
	loopback, err := netlink.LinkByName("lo")
	if err == nil {
		err = netlink.LinkSetUp(loopback)
	}
	if err == nil {
		err = netlink.RouteAdd(&netlink.Route{
			LinkIndex: loopback.Attrs().Index, Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST,
			Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}, Src: net.IPv4(127, 0, 0, 1),
		})
	}
	if err != nil {
		return fmt.Errorf("set up the network: %w", err)
	}
	return nil
}

// openDoors returns the sockets in the order of [Doors].
func openDoors(ports []uint16) (fds []int, everyPort bool, err error) {
	open := func(kind int, addr syscall.SockaddrInet4) {
		fd, failure := openDoor(kind, addr)
		fds, err = append(fds, fd), cmp.Or(err, failure)
	}
	loopback := syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}
	open(syscall.SOCK_DGRAM, syscall.SockaddrInet4{Port: dnsPort})
	open(syscall.SOCK_STREAM, syscall.SockaddrInet4{Port: dnsPort})
	open(syscall.SOCK_STREAM, loopback)
	if open(syscall.SOCK_STREAM, loopback); err != nil || redirectTo(fds[3]) == nil {
		return fds, true, err
	}
	_ = syscall.Close(fds[3])
	fds = fds[:3]
	for _, port := range ports {
		open(syscall.SOCK_STREAM, syscall.SockaddrInet4{Port: int(port)})
	}
	return fds, false, err
}

const dnsPort = 53

func openDoor(kind int, addr syscall.SockaddrInet4) (int, error) {
	fd, err := syscall.Socket(syscall.AF_INET, kind|syscall.SOCK_CLOEXEC, 0)
	if err == nil {
		err = syscall.Bind(fd, &addr)
	}
	if err == nil && kind == syscall.SOCK_STREAM {
		err = syscall.Listen(fd, unix.SOMAXCONN)
	} else if err == nil {
		// A reply must come from the address that was asked.
		err = syscall.SetsockoptInt(fd, syscall.IPPROTO_IP, syscall.IP_PKTINFO, 1)
	}
	if err != nil {
		return 0, fmt.Errorf("listen on port %d inside: %w", addr.Port, err)
	}
	return fd, nil
}
