package http

import (
	"crypto/tls"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/events"
)

func bytesRule(field, limit, action string) string {
	return fmt.Sprintf("  - {id: %s, event: net.transfer, limit: {sum: %s, of: net.%[1]s, window: 1h}, action: %[3]s}\n", field, limit, action)
}

func (f *fixture) used(rule string) float64 {
	counters, _ := f.engine.Counters(engine.CounterFilter{Rule: rule}, 1)
	if len(counters) == 0 {
		return 0
	}
	return counters[0].Current
}

func TestRacingUploadsStayUnderOneLimit(t *testing.T) {
	// Less of the limit is left than the last slice that was refused. HTTP/2 reads up to 512 KiB at a time.
	const limit, size, largestSlice = 8 << 20, 1 << 20, 520 << 10
	chunked := request("PUT /sink", "Host: a.test", "Transfer-Encoding: chunked") + fmt.Sprintf("%x\r\n", 2*size)
	secured := func(f *fixture) io.Writer {
		conn := tls.Client(f.tunnelTo("a.test:443"), &tls.Config{RootCAs: f.roots, ServerName: "a.test"})
		_, err := io.WriteString(conn, chunked)
		must(t, err)
		return conn
	}
	for name, open := range map[string]func(*fixture) io.Writer{
		"plain":       func(f *fixture) io.Writer { return f.send(strings.Replace(chunked, "/sink", "http://a.test/sink", 1)) },
		"intercepted": secured,
		"opaque":      secured,
		"raw":         func(f *fixture) io.Writer { return f.tunnelTo("a.test:9000") },
		"websocket": func(f *fixture) io.Writer {
			w := f.send(request("GET http://a.test/switch", "Host: a.test", "Connection: Upgrade", "Upgrade: websocket"))
			f.expect(w.reply(), 101, "")
			return w
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, setup{intercept: name == "intercepted", rules: bytesRule("sent", "8MiB", "block"),
				config: func(cfg *Config) { cfg.AllowTCP = []string{"a.test:9000"} }})
			var arrived atomic.Int64
			var opened, ended sync.WaitGroup
			sink := func(from io.Reader) {
				defer ended.Done()
				opened.Done()
				n, _ := io.Copy(io.Discard, from)
				arrived.Add(n)
			}
			f.mux.HandleFunc("/sink", func(_ http.ResponseWriter, r *http.Request) { sink(r.Body) })
			f.upgrades(func(_ net.Conn, from io.Reader) { sink(from) })
			f.serveTCP(9000, func(conn net.Conn) { sink(conn) })
			opened.Add(64)
			ended.Add(64)
			var clients []io.Writer
			for range 64 {
				client := open(f)
				_, _ = client.Write([]byte("x"))
				clients = append(clients, client)
			}
			opened.Wait()
			var sending sync.WaitGroup
			for _, client := range clients {
				sending.Go(func() {
					_, _ = client.Write(make([]byte, size)) // Most are cut off.
					_ = closeWrite(client.(io.Closer))
				})
			}
			sending.Wait()
			ended.Wait()
			if got := arrived.Load(); got > limit || got < limit/4 || f.used("sent") > limit || f.used("sent") < limit-largestSlice {
				t.Errorf("%d bytes arrived and %.0f were counted, under a limit of %d", got, f.used("sent"), limit)
			}
		})
	}
}

func TestCountersComeWithinOnePercentOfWhatWasCarried(t *testing.T) {
	for _, size := range []int64{10_000, 50_000_000} {
		f := start(t, setup{rules: bytesRule("sent", "1GB", "block") + bytesRule("received", "1GB", "block"),
			config: func(cfg *Config) { cfg.AllowTCP = []string{"a.test:9000"} }})
		f.serveTCP(9000, func(conn net.Conn) {
			n, _ := io.Copy(io.Discard, conn)
			_, _ = conn.Write(make([]byte, n))
		})
		w := f.tunnelTo("a.test:9000").send(strings.Repeat("x", int(size)))
		must(t, closeWrite(w.Conn))
		w.rest()
		must(t, f.Shutdown(t.Context()))
		// The bus keeps order, so this comes after the last report.
		f.gate.DecideNow(t.Context(), adapters.Identity{}, &events.SecurityEvent{Type: events.SignalReport})
		for _, rule := range []string{"sent", "received"} {
			if got := f.used(rule); math.Abs(got/float64(size)-1) > 0.01 {
				t.Errorf("%s is %.0f of %d bytes", rule, got, size)
			}
		}
	}
}

func TestHeadersCountAndARefusalSaysWhy(t *testing.T) {
	f := start(t, setup{rules: bytesRule("sent", "1kB", "block")})
	head := request("GET http://a.test/", "Host: a.test", "Cookie: "+strings.Repeat("x", 600))
	f.expect(f.send(head).reply(), 200, "")
	if got, want := f.used("sent"), len(head)-len("http://a.test"); got != float64(want) {
		t.Errorf("counted %.0f of %d bytes", got, want)
	}
	f.expect(f.send(head).reply(), 429, "sent: ")
}

func TestOneApprovalLetsAnUploadFinish(t *testing.T) {
	f := start(t, setup{rules: bytesRule("sent", "100kB", "ask")})
	done := make(chan reply)
	go func() { done <- f.do("PUT", "http://a.test/big", unsized(2_000_000)) }()
	ask := next(t, f.waiting)
	if used := f.used("sent"); used > 100_000 {
		t.Errorf("%.0f bytes left before the answer", used)
	}
	_, err := f.engine.Approve(ask, "ann", 0)
	must(t, err)
	f.expect(next(t, done), 200, "/big 2000000")
}

func TestALimitOnIncomingBytesEndsDownloads(t *testing.T) {
	f := start(t, setup{rules: bytesRule("received", "1MB", "block")})
	f.mux.HandleFunc("/file", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 20_000_000)) })
	if got := len(f.send(request("GET http://a.test/file", "Host: a.test")).rest()); got < 700_000 || got > 1_300_000 {
		t.Errorf("%d bytes came", got)
	}
	f.expect(f.do("GET", "http://a.test/", nil), 429, "received: ")
}
