package clientaddr

import (
	"net/netip"
	"strings"
	"testing"
)

var proxies = Trust{Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}

func TestClient(t *testing.T) {
	const proxy, none = "10.0.0.1:9", "invalid IP"
	for _, c := range []struct {
		trust              Trust
		peer, header, want string
	}{
		{Trust{}, proxy, "192.0.2.1", "10.0.0.1"},
		{proxies, "192.0.2.9:9", "192.0.2.1", "192.0.2.9"},
		{proxies, proxy, "", "10.0.0.1"},
		{proxies, "[::ffff:10.0.0.1]:9", "192.0.2.7, 192.0.2.1, 10.0.0.2", "192.0.2.1"},
		{proxies, proxy, "192.0.2.7\n192.0.2.1:80,\n10.0.0.2", "192.0.2.1"},
		{proxies, proxy, "junk, [2001:db8::1]:443", "2001:db8::1"},
		{proxies, proxy, "[2001:DB8::1%eth0]", "2001:db8::1"},
		{proxies, proxy, "192.0.2.7, unknown", none},
		{proxies, proxy, "10.0.0.3, 10.0.0.2", "10.0.0.3"},
		{proxies, "@", "192.0.2.1", none},
		{Trust{Anyone: true}, "192.0.2.9:9", "192.0.2.1, junk\n192.0.2.2", "192.0.2.1"},
		{Trust{Anyone: true}, proxy, "junk, 192.0.2.2", none},
		{Trust{Anyone: true}, proxy, "", "10.0.0.1"},
	} {
		if got := c.trust.Client(Parse(c.peer), strings.Split(c.header, "\n")); got.String() != c.want {
			t.Errorf("%+v gives %s", c, got)
		}
	}
}

func FuzzClientCannotChooseItsAddress(f *testing.F) {
	for _, seed := range []string{"", "10.0.0.1", "[::1]:80, junk", ",,\n[", "::ffff:1.2.3.4%a"} {
		f.Add(seed)
	}
	proxy, client := Parse("10.0.0.1"), Parse("192.0.2.1")
	f.Fuzz(func(t *testing.T, forged string) {
		lines := strings.Split(forged, "\n")
		for how, got := range map[string]netip.Addr{
			"directly":                      proxies.Client(client, lines),
			"by a proxy that appends":       proxies.Client(proxy, strings.Split(forged+", 192.0.2.1", "\n")),
			"by two that each add one line": proxies.Client(proxy, append(lines, "192.0.2.1:5", "10.0.0.2")),
		} {
			if got != client {
				t.Errorf("sent %s, %q gives %s", how, forged, got)
			}
		}
		if got := (Trust{Anyone: true}).Client(proxy, lines); got.Is4In6() || got.Zone() != "" {
			t.Errorf("%q gives %s, which is not canonical", forged, got)
		}
	})
}
