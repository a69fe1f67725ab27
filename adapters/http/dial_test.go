package http

import (
	"bufio"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/weir/weir/adapters"
)

func TestADeadFamilyDoesNotHoldUpTheOther(t *testing.T) {
	f := start(t, setup{config: func(cfg *Config) {
		dial := cfg.Dial
		cfg.Resolve = resolving("2001:db8::1", "2001:db8::2", "2001:db8::3", public)
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			if strings.HasPrefix(addr, "[") {
				<-ctx.Done()
			}
			return dial(ctx, network, addr)
		}
	}})
	f.expect(f.do("GET", "http://a.test/", nil), 200, "")
	if first := f.dialled.all()[0]; first != public+":80" {
		t.Errorf("the attempt on %s was waited out", first)
	}
}

func TestNamesResolveAsTheyDoDirectly(t *testing.T) {
	want := []netip.Addr{netip.MustParseAddr(public)}
	find := lookup(func(ctx context.Context, family, name string) ([]netip.Addr, error) {
		switch {
		case !slices.Contains([]string{"a.test.", "registry", "db.prod"}, name):
			return nil, &net.DNSError{IsNotFound: true}
		case family == "ip6":
			<-ctx.Done()
			return nil, ctx.Err()
		}
		return want, nil
	})
	for _, name := range []string{"a.test", "registry", "db.prod"} {
		if got, err := find.addresses(t.Context(), name); !slices.Equal(got, want) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestUpstreamsAreReachedThroughACompanysProxy(t *testing.T) {
	for _, password := range []string{"right", "wrong"} {
		f := start(t, setup{config: func(cfg *Config) {
			var err error
			cfg.Proxy, err = adapters.ParseUpstreamProxy("http://ann:"+password+"@"+public+":3128", []string{"direct.test"})
			must(t, err)
			cfg.Resolve = func(ctx context.Context, name string) ([]netip.Addr, error) {
				if addr, known := map[string]string{"direct.test": public, "inside.test": "10.0.0.1"}[name]; known {
					return resolving(addr)(ctx, name)
				}
				return nil, &net.DNSError{IsNotFound: true}
			}
		}})
		f.serveTCP(3128, func(conn net.Conn) {
			switch r, err := http.ReadRequest(bufio.NewReader(conn)); {
			case err != nil:
			case r.Header.Get("Proxy-Authorization") != "Basic "+base64.StdEncoding.EncodeToString([]byte("ann:right")):
				fmt.Fprint(conn, "HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n")
			case r.Method != http.MethodConnect:
				fmt.Fprint(conn, "HTTP/1.0 200 OK\r\n\r\nproxied "+r.RequestURI)
			default:
				upstream, _ := f.dialMock(t.Context(), "tcp", public+":443")
				fmt.Fprint(conn, "HTTP/1.1 200 OK\r\n\r\n")
				go func() { _, _ = io.Copy(upstream, conn); _ = upstream.Close() }()
				_, _ = io.Copy(conn, upstream)
			}
		})
		f.expect(f.do("GET", "http://direct.test/", nil), 200, "HTTP/1.1 direct.test")
		for _, private := range []string{"inside.test", "10.0.0.1", "localhost"} {
			f.expect(f.send(request("CONNECT "+private+":443")).reply(), 403, "--allow-private")
		}
		plain, secure := f.send(request("GET http://a.test/a|b", "Host: a.test")).reply(), f.send(request("GET https://a.test/", "Host: a.test")).reply()
		if password == "wrong" {
			f.expect(plain, 502, "other credentials")
			f.expect(secure, 502, "other credentials")
			continue
		}
		f.expect(plain, 200, "proxied http://a.test/a|b")
		f.expect(secure, 200, "HTTP/2.0 a.test")
		f.expect(f.do("GET", "https://a.test/tunnelled", nil), 200, "/tunnelled")
	}
}
