package busserver

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
)

// BenchmarkRoundTrip sets a decision beside a bare NATS echo of the same bytes.
func BenchmarkRoundTrip(b *testing.B) {
	const body = `{"type":"dns.query","vm":"vm-1","dns":{"qname":"www.example.org","qtype":"A"}}`
	f := start(b)
	client, e := f.host(b, "acme", "host-1"), parse(b, body)
	_, err := f.conn.Subscribe("echo", func(msg *nats.Msg) { _ = msg.Respond(msg.Data) })
	must(b, err)
	must(b, f.conn.Flush())
	raw := func(subject string) func() error {
		return func() error {
			_, err := client.Conn().Request(subject, []byte(body), patience)
			return err
		}
	}
	for _, way := range []struct {
		name string
		call func() error
	}{
		{"echo", raw("echo")},
		{"request", raw(subject)},
		{"client", func() error {
			_, err := client.Decide(b.Context(), e)
			return err
		}},
	} {
		b.Run(way.name+"/1", func(b *testing.B) { callConcurrently(b, 1, way.call) })
		b.Run(way.name+"/64", func(b *testing.B) { callConcurrently(b, 64, way.call) })
	}
}

func callConcurrently(b *testing.B, callers int, call func() error) {
	var made atomic.Int64
	var running sync.WaitGroup
	for range callers {
		running.Go(func() {
			for made.Add(1) <= int64(b.N) {
				if err := call(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
}
