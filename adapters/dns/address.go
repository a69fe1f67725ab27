package dns

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
)

const dnsPort = 53

// SystemUpstream returns the first name server in a resolv.conf file, with port
// 53. It only reads the file.
func SystemUpstream(resolvConfPath string) (string, error) {
	text, err := os.ReadFile(resolvConfPath)
	if err != nil {
		return "", fmt.Errorf("find the system's DNS upstream: %w", err)
	}
	for line := range strings.Lines(string(text)) {
		if comment := strings.IndexAny(line, "#;"); comment >= 0 {
			line = line[:comment]
		}
		if fields := strings.Fields(line); len(fields) >= 2 && fields[0] == "nameserver" {
			if addr, err := netip.ParseAddr(fields[1]); err == nil {
				return netip.AddrPortFrom(addr, dnsPort).String(), nil
			}
		}
	}
	return "", fmt.Errorf("%s has no nameserver line with an address; name a DNS upstream", resolvConfPath)
}

func resolveUpstream(text string) (netip.AddrPort, error) {
	if text == "" {
		return netip.AddrPort{}, errors.New("no DNS upstream is set")
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), fmt.Sprint(dnsPort)
	}
	if _, err := netip.ParseAddr(host); host == "" || err != nil && strings.ContainsAny(host, ":/ ") || strings.Contains(port, "/") {
		return netip.AddrPort{}, fmt.Errorf("the DNS upstream %q is not a host with an optional port", text)
	}
	resolved, err := net.ResolveUDPAddr("udp", net.JoinHostPort(host, port))
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("the DNS upstream %q: %w", text, err)
	}
	target := addrPort(resolved)
	if target.Port() == 0 || target.Addr().IsUnspecified() {
		return netip.AddrPort{}, fmt.Errorf("the DNS upstream %q is not an address that can be sent to", text)
	}
	return target, nil
}

// reaches reports whether a packet sent to target arrives at listener.
func reaches(target, listener netip.AddrPort) bool {
	if target.Port() != listener.Port() {
		return false
	}
	if !listener.Addr().IsUnspecified() {
		return target.Addr() == listener.Addr()
	}
	// Without the list of interfaces, only loopback is known to be local.
	local, _ := net.InterfaceAddrs()
	return target.Addr().IsLoopback() || slices.ContainsFunc(local, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(target.Addr().AsSlice())
	})
}

// bind opens UDP and TCP on one port.
func bind(addr string) (*net.UDPConn, *net.TCPListener, error) {
	if addr == "" {
		return nil, nil, errors.New("the address is empty")
	}
	want, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return nil, nil, err
	}
	// The port that the system picks for TCP may be taken for UDP.
	const attempts = 16
	for attempt := 1; ; attempt++ {
		tcp, err := net.ListenTCP("tcp", want)
		if err != nil {
			return nil, nil, err
		}
		udp, err := listenUDP(&net.UDPAddr{IP: want.IP, Zone: want.Zone, Port: int(addrPort(tcp.Addr()).Port())})
		if err == nil {
			return udp, tcp, nil
		}
		_ = tcp.Close()
		if want.Port != 0 || attempt == attempts || !errors.Is(err, syscall.EADDRINUSE) {
			return nil, nil, err
		}
	}
}

// addrPort converts a socket's address, with an IPv4-mapped one as IPv4.
func addrPort(addr net.Addr) netip.AddrPort {
	var plain netip.AddrPort
	switch addr := addr.(type) {
	case *net.UDPAddr:
		plain = addr.AddrPort()
	case *net.TCPAddr:
		plain = addr.AddrPort()
	}
	return netip.AddrPortFrom(plain.Addr().Unmap(), plain.Port())
}
