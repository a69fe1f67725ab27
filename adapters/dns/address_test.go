package dns

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestUpstreamSpellings(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:53", "192.0.2.1:5353": "192.0.2.1:5353", "::ffff:192.0.2.1": "192.0.2.1:53",
		"2001:db8::1": "[2001:db8::1]:53", "[2001:db8::1]": "[2001:db8::1]:53", "[2001:db8::1]:5353": "[2001:db8::1]:5353",
		"": "", ":53": "", "0.0.0.0": "", "192.0.2.1:0": "", "192.0.2.1:70000": "", "udp://192.0.2.1": "", "udp://192.0.2.1:53": "",
	} {
		if got, err := resolveUpstream(text); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%q gave %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestReaches(t *testing.T) {
	for _, tt := range []struct {
		target, listener string
		want             bool
	}{
		{"127.0.0.1:53", "127.0.0.1:53", true},
		{"127.0.0.53:53", "0.0.0.0:53", true},
		{"127.0.0.1:53", "[::]:53", true},
		{"127.0.0.53:53", "127.0.0.1:53", false},
		{"127.0.0.1:53", "0.0.0.0:4753", false},
		{"203.0.113.77:53", "0.0.0.0:53", false},
	} {
		if got := reaches(netip.MustParseAddrPort(tt.target), netip.MustParseAddrPort(tt.listener)); got != tt.want {
			t.Errorf("%+v: got %v", tt, got)
		}
	}
}

func TestListenRefusesATakenPortAndALoop(t *testing.T) {
	f := start(t, setup{})
	cfg := Config{Addr: f.Addr(), Upstream: f.upstream.addr.String(), Gate: f.gate}
	if _, err := Listen(cfg); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("on a taken port, got %v", err)
	}
	must(t, f.Shutdown(deadline(t)))
	if _, err := Listen(Config{Addr: f.Addr(), Upstream: f.Addr(), Gate: f.gate}); err == nil || !strings.Contains(err.Error(), "own listener") {
		t.Errorf("with itself as the upstream, got %v", err)
	}
	again, err := Listen(cfg)
	if err != nil {
		t.Fatalf("the port was not given back: %v", err)
	}
	must(t, again.Shutdown(deadline(t)))
}

func TestSystemUpstream(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if _, err := SystemUpstream(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("without the file, got %v", err)
	}
	for text, want := range map[string]string{
		"# nameserver 192.0.2.9\r\nsearch a.test\r\nnameserver\t192.0.2.1;main\r\nnameserver 192.0.2.2\r\n": "192.0.2.1:53",
		"nameserver nonsense\nnameserver fe80::1%eth0":                                                      "[fe80::1%eth0]:53",
		"search a.test\nnameserver\n":                                                                       "",
	} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		if got, err := SystemUpstream(path); got != want || (err != nil) != (want == "") {
			t.Errorf("%q gave %q, %v; want %q", text, got, err, want)
		}
	}
}
