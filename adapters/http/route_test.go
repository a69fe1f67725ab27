package http

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// resolving gives every name these addresses.
func resolving(addrs ...string) resolver {
	return func(context.Context, string) (found []netip.Addr, _ error) {
		for _, addr := range addrs {
			found = append(found, netip.MustParseAddr(addr))
		}
		return found, nil
	}
}

func TestPrivateAddressesAreRefusedInAnySpelling(t *testing.T) {
	f := start(t, setup{config: func(cfg *Config) { cfg.Resolve = resolving("::ffff:10.0.0.1", "fe80::1%eth0") }})
	for host := range strings.FieldsSeq(`inside.test localhost a.localhost. 127.0.0.9 0x7f.1 2130706433 0177.0.0.1 0 0.1.2.3 10.1.2.3 172.16.0.1
		192.168.0.1 169.254.1.1 100.64.0.1 224.0.0.1 255.255.255.255 [::] [::1] [fd00::1] [fe80::1] [fec0::1] [ff02::1]
		[::ffff:127.0.0.1] [::ffff:a00:1] [::10.0.0.1] [64:ff9b::a00:1] [64:ff9b:1::a00:1] [2002:a00:1::] [2001::1]`) {
		for _, line := range []string{"GET http://" + host + ":81/", "CONNECT " + host + ":81"} {
			if got := f.send(request(line, "Host: a.test")).reply(); got.status != 403 || !strings.Contains(got.body, "--allow-private") {
				t.Errorf("%s: %d %s", line, got.status, got.body)
			}
		}
	}
	f.expectNothingDialled()
}

func TestOnlyClassifiedAddressesAreDialled(t *testing.T) {
	f := start(t, setup{config: func(cfg *Config) {
		cfg.AllowPrivate = []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("64:ff9b::/96")}
		cfg.Resolve = resolving("10.2.0.1", "10.1.0.1", "64:ff9b::a02:1", "64:ff9b::a01:1", "2001:db8::1", public)
	}})
	f.expect(f.do("GET", "http://a.test/", nil), 200, "")
	if got, want := f.dialled.all(), []string{"10.1.0.1:80", "[64:ff9b::a01:1]:80", public + ":80"}; !slices.Equal(got, want) {
		t.Errorf("dialled %v, want %v", got, want)
	}
}

func TestOwnListenersAreAlwaysRefused(t *testing.T) {
	f := start(t, setup{config: func(cfg *Config) {
		cfg.AllowPrivate = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
		cfg.Own = []string{"127.0.0.1:81", "[::]:82", "engine.test:83"}
	}})
	for _, authority := range []string{
		f.Addr(), "localhost:81", "0.0.0.0:81", "[::ffff:7f00:1]:81", "[64:ff9b::7f00:1]:81", "127.9.9.9:82", "[::1]:82", public + ":83", "alias.test:83",
	} {
		f.expect(f.send(request("CONNECT "+authority)).reply(), 403, "own listeners")
		f.expect(f.send(request("GET http://"+authority+"/", "Host: a.test")).reply(), 403, "own listeners")
	}
	f.expectNothingDialled()
	f.expect(f.do("GET", "http://a.test:82/", nil), 502, "no usable reply")
}

func TestNothingIsDialledOnThePortOfAListenerThatCannotBeFound(t *testing.T) {
	f := start(t, setup{config: func(cfg *Config) {
		cfg.Own = []string{"engine.test:80"}
		cfg.Resolve = func(context.Context, string) ([]netip.Addr, error) { return nil, errors.New("no answer") }
	}})
	f.expect(f.do("GET", "http://"+public+"/", nil), 502, "")
	f.expectNothingDialled()
}
