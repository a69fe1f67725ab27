package http

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

func (w *wire) Read(p []byte) (int, error) { return w.from.Read(p) }

// serveTCP stands for a port of the public address.
func (f *fixture) serveTCP(port int, serve func(net.Conn)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(f.t, err)
	f.t.Cleanup(func() { _ = listener.Close() })
	f.mocks.Store(fmt.Sprint(public, ":", port), listener.Addr().String())
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { defer conn.Close(); serve(conn) }()
		}
	}()
}

func echoStream(_ any, stream grpc.ServerStream) error {
	if method, _ := grpc.MethodFromServerStream(stream); method != "/t.Echo/Chat" {
		return status.Error(codes.Unimplemented, "no such method")
	}
	for {
		var message wrapperspb.StringValue
		if err := stream.RecvMsg(&message); err != nil {
			return status.Error(codes.OutOfRange, "that was all")
		}
		if err := stream.SendMsg(&message); err != nil {
			return err
		}
	}
}

func TestGRPCStreamsBothWays(t *testing.T) {
	for _, c := range []struct{ intercept, secure bool }{{false, true}, {true, true}, {false, false}, {true, false}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			f := start(t, setup{intercept: c.intercept, rules: "  - {id: elsewhere, event: http.request, match: 'http.host == \"b.test\"', limit: {sum: 1, of: http.bytes, window: 1h}, action: block}"})
			ca, roots := newCA(t)
			leaf, err := ca.leaf(target{host: "a.test"}, time.Now())
			must(t, err)
			f.transport.usual.TLSClientConfig.RootCAs = roots
			if c.intercept {
				roots = f.roots
			}
			serving, dialling := insecure.NewCredentials(), insecure.NewCredentials()
			if c.secure {
				serving, dialling = credentials.NewServerTLSFromCert(leaf), credentials.NewTLS(&tls.Config{RootCAs: roots})
			}
			server := grpc.NewServer(grpc.Creds(serving), grpc.UnknownServiceHandler(echoStream))
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			must(t, err)
			f.mocks.Store(public+":9000", listener.Addr().String())
			go func() { _ = server.Serve(listener) }()
			defer server.Stop()

			tunnel := f.tunnelTo("a.test:9000")
			client, err := grpc.NewClient("passthrough:///a.test:9000", grpc.WithTransportCredentials(dialling),
				grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return tunnel, nil }))
			must(t, err)
			defer client.Close()
			stream, err := client.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/t.Echo/Chat")
			must(t, err)
			var echo wrapperspb.StringValue
			for _, word := range []string{"one", "two", "three"} {
				must(t, errors.Join(stream.SendMsg(wrapperspb.String(word)), stream.RecvMsg(&echo)))
				if echo.Value != word {
					t.Errorf("got %q for %q", echo.Value, word)
				}
			}
			must(t, stream.CloseSend())
			if err := stream.RecvMsg(&echo); status.Code(err) != codes.OutOfRange {
				t.Errorf("the trailers say %v", err)
			}
			if err := client.Invoke(t.Context(), "/t.Echo/Other", &echo, &echo); status.Code(err) != codes.Unimplemented {
				t.Errorf("a reply that is only a header says %v", err)
			}
		})
	}
}

func TestABodyThatNoRuleMeasuresIsStreamed(t *testing.T) {
	f := start(t, setup{limits: func(l *limits) { l.spool = 10 }})
	f.expect(f.do("PUT", "http://a.test/big", unsized(3_000_000)), 200, "/big 3000000")

	f.mux.HandleFunc("/duplex", func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); _ = control.Flush() {
			fmt.Fprintln(w, lines.Text())
		}
		fmt.Fprint(w, r.Trailer.Get("Sum"))
	})
	w := f.send(request("POST http://a.test/duplex", "Host: a.test", "Transfer-Encoding: chunked", "Trailer: Sum") + "4\r\none\n\r\n")
	reply, err := http.ReadResponse(w.from, nil)
	must(t, err)
	defer reply.Body.Close()
	w.send("4\r\ntwo\n\r\n0\r\nSum: 7\r\n\r\n")
	if body, _ := io.ReadAll(reply.Body); string(body) != "one\ntwo\n7" {
		t.Errorf("got %q", body)
	}
	f.expect(w.send(request("GET http://a.test/next", "Host: a.test")).reply(), 200, "/next")
}

func TestAMatchOnTheSizeSeesAChunkedBodyWhole(t *testing.T) {
	f := start(t, setup{rules: "  - {id: small, event: http.request, match: 'http.bytes > 1000', action: block}"})
	f.expect(f.do("PUT", "http://a.test/", unsized(1001)), 403, "small")
	f.expectNothingDialled()
	f.expect(f.do("PUT", "http://a.test/", unsized(1000)), 200, "/ 1000")
}

func TestARequestArrivesAsItWasSigned(t *testing.T) {
	f := start(t, setup{})
	const path = "/group%2Frepo/a|b{%7e}?b=%zz&a"
	f.expect(f.send(request("GET http://a.test:80"+path, "Host: a.test:80", "X-Forwarded-For: 10.0.0.1")).reply(), 200, " a.test:80 "+path+" ")
	f.expect(f.tunnelTo("a.test:80").send(request("GET "+path, "Host: a.test:80")).reply(), 200, " a.test:80 "+path+" ")
	if got := f.forwarded.all()[0].Header.Get("X-Forwarded-For"); got != "10.0.0.1" {
		t.Errorf("X-Forwarded-For is %q", got)
	}
	// A server would end the path at the mark, where the rules saw another.
	f.expect(f.send(request("GET http://a.test/admin#/../x", "Host: a.test")).reply(), 307, "/x")
}

// upgrades has the mock switch to any protocol, and then hands over the connection.
func (f *fixture) upgrades(serve func(net.Conn, io.Reader)) {
	f.mux.HandleFunc("/switch", func(w http.ResponseWriter, r *http.Request) {
		if conn, buffered, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", r.Header.Get("Upgrade"))
			serve(conn, buffered)
		}
	})
}

func TestAnyUpgradeWorks(t *testing.T) {
	f := start(t, setup{})
	f.upgrades(func(conn net.Conn, from io.Reader) {
		all, _ := io.ReadAll(from)
		_, _ = conn.Write(all)
	})
	for _, scheme := range []string{"http", "https"} {
		w := f.send(request("POST "+scheme+"://a.test/switch", "Host: a.test", "Connection: Upgrade", "Upgrade: SPDY/3.1"))
		f.expect(w.reply(), 101, "")
		must(t, closeWrite(w.send("hello").Conn))
		if got := w.rest(); got != "hello" {
			t.Errorf("%s: got %q", scheme, got)
		}
	}
}

func TestAnAllowedTunnelCarriesAnyProtocol(t *testing.T) {
	f := start(t, setup{intercept: true, config: func(cfg *Config) { cfg.AllowTCP = []string{"*.db.test:3306", "bad.test:3306"} }})
	f.serveTCP(3306, func(conn net.Conn) { _, _ = io.WriteString(conn, "the server speaks first") })
	if got := f.tunnelTo("one.db.test:3306").rest(); got != "the server speaks first" {
		t.Errorf("got %q", got)
	}
	f.expect(f.send(request("CONNECT bad.test:3306")).reply(), 403, "no-bad-host")
	for _, other := range []string{"db.test:3306", "onedb.test:3306", "one.db.test:3307"} {
		if got := f.tunnelTo(other).send("\x00\x01").rest(); !strings.Contains(got, "--allow-tcp "+other) {
			t.Errorf("%s: got %q", other, got)
		}
		if judged := f.judged.all(); judged[len(judged)-1].Labels["tunnel"] != "unknown" {
			t.Errorf("%s: the refusal was not reported", other)
		}
	}
}
