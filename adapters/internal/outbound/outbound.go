// Package outbound makes connections through a company's proxy. No error quotes the
// proxy's credentials.
package outbound

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/weir/weir/adapters"
)

// maxAnswer bounds a proxy's answer to a CONNECT.
const maxAnswer = 64 << 10

// Dial makes a connection.
type Dial = func(ctx context.Context, network, addr string) (net.Conn, error)

// Refused is a proxy's answer that opens no way. It is fit to show to a guest.
type Refused struct{ Status int }

func (r *Refused) Error() string {
	if r.Status == http.StatusProxyAuthRequired {
		return "the upstream proxy wants other credentials (407); the operator can put them in --upstream-proxy"
	}
	return fmt.Sprintf("the upstream proxy answered %d %s", r.Status, http.StatusText(r.Status))
}

// Through is dial, except that it goes through proxy to all that is not excepted.
func Through(proxy adapters.UpstreamProxy, dial Dial) Dial {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		if via := proxy.For(addr); via != nil {
			return Tunnel(ctx, dial, via, addr)
		}
		return dial(ctx, network, addr)
	}
}

// Tunnel has a proxy connect to HOST:PORT.
func Tunnel(ctx context.Context, dial Dial, proxy *url.URL, to string) (net.Conn, error) {
	port := cmp.Or(proxy.Port(), map[string]string{"http": "80", "https": "443"}[proxy.Scheme])
	socket, err := dial(ctx, "tcp", net.JoinHostPort(proxy.Hostname(), port))
	if err != nil {
		return nil, err
	}
	conn := socket
	if proxy.Scheme == "https" {
		conn = tls.Client(socket, &tls.Config{ServerName: proxy.Hostname(), MinVersion: tls.VersionTLS12})
	}
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	if err = connect(conn, proxy.User, to); !stop() || err != nil {
		_ = socket.Close()
		return nil, cmp.Or(ctx.Err(), err)
	}
	return conn, nil
}

func connect(conn net.Conn, user *url.Userinfo, to string) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: to}, Host: to, Header: http.Header{}}
	if user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(conn); err != nil {
		return err
	}
	// A server that speaks first may be right behind the answer, so nothing is read ahead.
	reply, err := http.ReadResponse(bufio.NewReader(byteByByte{io.LimitReader(conn, maxAnswer)}), request) //nolint:bodyclose // Its body is the tunnel.
	if err == nil && reply.StatusCode/100 != 2 {
		return &Refused{reply.StatusCode}
	}
	return err
}

type byteByByte struct{ io.Reader }

func (r byteByByte) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(len(p), 1)]) }
