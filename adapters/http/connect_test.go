package http

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

func TestAnOpaqueTunnelIsOneEvent(t *testing.T) {
	f := start(t, setup{})
	f.expect(f.do("GET", "https://a.test/admin", nil), 200, "HTTP/2.0 a.test /admin")
	if judged := f.judged.all(); len(judged) != 2 || judged[0].HTTP.Method != http.MethodConnect || judged[0].HTTP.Port != 443 || judged[0].Labels["tunnel"] != "opaque" {
		t.Errorf("judged %+v", judged)
	}
}

func TestEachInterceptedRequestIsAnEvent(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		f := start(t, setup{intercept: true})
		f.client.Transport.(*http.Transport).ForceAttemptHTTP2 = http2
		f.expect(f.do("GET", "https://a.test/x", nil), 200, "HTTP/2.0 a.test /x")
		f.expect(f.do("GET", "https://a.test/admin", nil), 403, "no-admin")
		for _, host := range []string{"b.test", "a.test:444"} {
			req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "https://a.test/", nil)
			must(t, err)
			req.Host = host
			resp, err := f.client.Do(req)
			must(t, err)
			if _ = resp.Body.Close(); resp.StatusCode != http.StatusMisdirectedRequest || http2 != (resp.ProtoMajor == 2) {
				t.Errorf("%s: %s %s", host, resp.Proto, resp.Status)
			}
		}
		f.expect(f.do("GET", "https://forged.test/", nil), 502, "could not be verified")
		if len(f.forwarded.all()) != 1 || f.judged.all()[0].Labels["tunnel"] != "intercepted" {
			t.Errorf("forwarded %d, judged %+v", len(f.forwarded.all()), f.judged.all())
		}
	}
}

// shredder sends the first TLS record as records of one byte each.
type shredder struct {
	net.Conn
	done bool
}

func (s *shredder) Write(p []byte) (int, error) {
	if s.done {
		return s.Conn.Write(p)
	}
	s.done = true
	for _, b := range p[5:] {
		if _, err := s.Conn.Write([]byte{p[0], p[1], p[2], 0, 1, b}); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func TestTheTLSNameMustAgree(t *testing.T) {
	for _, c := range []struct {
		host, name          string
		opaque, intercepted bool
	}{
		{"a.test", "A.test", true, true}, {"a.test", "b.test", false, false}, {"a.test", "", false, true},
		{public, "", true, true}, {public, "a.test", false, false},
	} {
		for intercept, want := range map[bool]bool{false: c.opaque, true: c.intercepted} {
			f := start(t, setup{intercept: intercept})
			err := tls.Client(&shredder{Conn: f.tunnelTo(c.host + ":443")}, &tls.Config{ServerName: c.name, InsecureSkipVerify: true}).Handshake()
			if want && err != nil || !want && (err == nil || !strings.Contains(err.Error(), "unrecognized name") || len(f.dialled.all()) > 0) {
				t.Errorf("%+v, intercept %t: %v, dialled %v", c, intercept, err, f.dialled.all())
			}
		}
	}
}

func TestPlainHTTPInATunnelCannotFrontAnotherHost(t *testing.T) {
	f := start(t, setup{})
	w := f.tunnelTo("a.test:80")
	f.expect(w.send(request("GET /x", "Host: a.test")).reply(), 200, "a.test /x")
	f.expect(w.send(request("GET /admin", "Host: a.test")).reply(), 403, "no-admin")
	f.expect(w.send(request("GET /", "Host: bad.test")).reply(), 421, "")
	f.expect(w.send(request("GET http://bad.test/", "Host: a.test")).reply(), 421, "")
	f.expect(w.send(request("CONNECT a.test:80")).reply(), 400, "")
	if n := len(f.forwarded.all()); n != 1 {
		t.Errorf("%d requests were forwarded", n)
	}
}

func TestOtherProtocolsAreClosed(t *testing.T) {
	f := start(t, setup{})
	for _, first := range []string{
		"\r\n" + request("GET /", "Host: bad.test"), "SSH-2.0-x  / http/1.1\r\n", "\x15\x03\x01\x00\x02\x01\x5a", "\x16\x03\x01\x00\x04\x01\x00\x00\x00",
	} {
		if got := f.tunnelTo("a.test:80").send(first).rest(); !strings.Contains(got, "--allow-tcp a.test:80") {
			t.Errorf("%q: got %q", first, got)
		}
	}
	f.expectNothingDialled()
}

func TestSSHIsJudgedAsOpaque(t *testing.T) {
	const banner = "SSH-2.0-OpenSSH_9.2p1 Debian-2\r\n"
	f := start(t, setup{intercept: true})
	if got := f.tunnelTo("seen.test:22").send(banner).rest(); got != "" {
		t.Errorf("got %q", got)
	}
	f.expectNothingDialled()

	echo, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer echo.Close()
	f.mocks.Store(public+":22", echo.Addr().String())
	w := f.tunnelTo("a.test:22").send(banner)
	conn, err := echo.Accept()
	must(t, err)
	must(t, closeWrite(w.send("more").Conn))
	heard, err := io.ReadAll(conn)
	must(t, err)
	_, err = conn.Write(heard)
	must(t, err)
	must(t, conn.Close())
	if got := w.rest(); got != banner+"more" {
		t.Errorf("got %q", got)
	}
}

func TestShutdownClosesTunnels(t *testing.T) {
	f := start(t, setup{})
	w := f.tunnelTo("a.test:443")
	must(t, tls.Client(w, &tls.Config{ServerName: "a.test", RootCAs: f.roots}).Handshake())
	must(t, f.Shutdown(t.Context()))
	if w.rest(); f.Stats().Connections != 0 {
		t.Errorf("%+v", f.Stats())
	}
}
