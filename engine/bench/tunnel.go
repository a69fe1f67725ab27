package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"time"
)

// benchTunnel sends bulk data through one opaque tunnel, each way in turn.
func benchTunnel() {
	proxies := make([]string, 2)
	for i, binary := range []string{*released, *weirPath} {
		addrs, _ := startBuild(binary, tempDir(), "--http", "0", "--allow-private", "127.0.0.1", "--dns-upstream", "127.0.0.1:1")
		proxies[i] = addrs["http"]
	}
	for _, way := range []string{"out", "in"} {
		r := inTurns(throughTunnel(proxies[0], way), throughTunnel(proxies[1], way))
		figure("the release, "+way, r[0], "MB a second")
		figure("with net.transfer, "+way, r[1], "MB a second")
		atLeast("with / the release", r[1]/r[0], 0.85)
	}
}

func throughTunnel(proxy, way string) func() float64 {
	return func() float64 {
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		defer listener.Close()
		guest := must(net.Dial("tcp", proxy))
		defer guest.Close()
		// An SSH banner makes a tunnel opaque at no cost in encryption.
		fmt.Fprintf(guest, "CONNECT %s HTTP/1.1\r\n\r\nSSH-2.0-bench\r\n", listener.Addr())
		must(bufio.NewReader(guest).ReadString('\n'))
		upstream := must(listener.Accept())
		defer upstream.Close()
		from, to := guest, upstream
		if way == "in" {
			from, to = upstream, guest
		}
		go func() {
			for block, err := make([]byte, 256<<10), error(nil); err == nil; {
				_, err = from.Write(block)
			}
		}()
		check(to.SetReadDeadline(time.Now().Add(*turn)))
		n, _ := io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{to}, make([]byte, 256<<10))
		return float64(n) / 1e6 / turn.Seconds()
	}
}
