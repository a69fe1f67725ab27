package http

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/weir/weir/events"
)

var defaultPorts = map[string]uint16{"http": 80, "https": 443}

// target is where a guest wants to go, in the form that rules see.
type target struct {
	host string
	port uint16
}

// parseTarget reads HOST[:PORT]. With no default port, one is required.
func parseTarget(authority string, defaultPort uint16) (_ target, valid bool) {
	host, port, err := events.NormalizeHost(authority)
	t := target{host, cmp.Or(uint16(port), defaultPort)}
	_, isAddress := t.address()
	isName := host != "" && strings.Trim(host, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == ""
	return t, err == nil && t.port != 0 && (isAddress || isName)
}

func (t target) address() (_ netip.Addr, is bool) {
	addr, err := netip.ParseAddr(t.host)
	return addr, err == nil
}

// named reports whether a Host header or a TLS name is this target, in any spelling.
func (t target) named(authority string) bool {
	other, valid := parseTarget(authority, t.port)
	return valid && other == t
}

func (t target) String() string { return net.JoinHostPort(t.host, strconv.Itoa(int(t.port))) }

// origin leaves a default port out, as clients do when they sign a Host header.
func (t target) origin(scheme string) *url.URL {
	return &url.URL{Scheme: scheme, Host: strings.TrimSuffix(t.String(), ":"+strconv.Itoa(int(defaultPorts[scheme])))}
}

// targets is a list of places. A host that starts with "*." stands for every name below the rest,
// and port 0 for any.
type targets []target

func parseTargets(texts []string, withPorts bool) (list targets, _ error) {
	for _, text := range texts {
		rest, below := strings.CutPrefix(strings.TrimSpace(text), "*.")
		t, valid := parseTarget(rest, 0)
		form := "HOST:PORT or *.DOMAIN:PORT"
		if !withPorts {
			hasPort := valid
			t, valid = parseTarget(rest, 1)
			t.port, valid, form = 0, valid && !hasPort, "HOST or *.DOMAIN"
		}
		if _, isAddress := t.address(); !valid || below && isAddress {
			return nil, fmt.Errorf("%q is not %s", text, form)
		}
		if below {
			t.host = "*." + t.host
		}
		list = append(list, t)
	}
	return list, nil
}

func (list targets) has(t target) bool {
	_, isAddress := t.address()
	return slices.ContainsFunc(list, func(entry target) bool {
		suffix, below := strings.CutPrefix(entry.host, "*")
		return (entry.port == t.port || entry.port == 0) && (entry.host == t.host || below && !isAddress && strings.HasSuffix(t.host, suffix))
	})
}
