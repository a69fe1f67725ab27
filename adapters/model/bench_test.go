package model

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/weir/weir/events"
)

type samples []time.Duration

func (s samples) median() float64 {
	slices.Sort(s)
	return float64(s[len(s)/2].Nanoseconds()) / 1000
}

// BenchmarkSmallCall takes turns between a bare reverse proxy, the adapter and a
// commit of a hold's ledger entry, so that all meet one machine, and reports medians.
// of-target is the adapter's latency over twice the bare proxy's plus the
// commit. hold is a decision alone: bus, engine and commit.
func BenchmarkSmallCall(b *testing.B) {
	for _, c := range []struct{ name, request, reply string }{{"plain", chatRequest, chatReply}, {"stream", chatStreamRequest, chatStream}} {
		b.Run(c.name, func(b *testing.B) {
			f := start(b, setup{})
			f.handleWith(func(w http.ResponseWriter, _ *http.Request) {
				for event := range strings.SplitAfterSeq(c.reply, "\n\n") {
					if _, _ = io.WriteString(w, event); event != c.reply {
						w.(http.Flusher).Flush()
					}
				}
			})
			upstream, err := url.Parse(f.upstream.URL)
			must(b, err)
			bare := httptest.NewServer(&httputil.ReverseProxy{Transport: loopbackOnly(b), Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(upstream) }})
			defer bare.Close()

			latency, firstByte := map[string]samples{}, map[string]samples{}
			call := func(name, base string) {
				began := time.Now()
				reply, err := f.client.Post(base+chatPath, "application/json", strings.NewReader(c.request))
				must(b, err)
				defer reply.Body.Close()
				_, err = io.CopyN(io.Discard, reply.Body, 1)
				must(b, err)
				firstByte[name] = append(firstByte[name], time.Since(began))
				rest, err := io.Copy(io.Discard, reply.Body)
				must(b, err)
				latency[name] = append(latency[name], time.Since(began))
				equal(b, int(rest)+1, len(c.reply))
			}
			for i := 0; b.Loop(); i++ {
				call("bare", bare.URL)
				call("weir", "http://"+f.Addr())
				next(b, f.settled)

				request := &events.SecurityEvent{Type: events.ModelRequest, Model: &events.Model{Call: "alone" + strconv.Itoa(i), Name: "gpt-4o", MaxOutputTokens: 100}}
				began := time.Now()
				equal(b, f.proxy.gate.Hold(b.Context(), guest, request).Verdict, events.Allow)
				latency["hold"] = append(latency["hold"], time.Since(began))
				must(b, f.proxy.gate.Settle(guest, request, events.Model{}))
				next(b, f.settled)

				hold := *f.lastHold.Load()
				hold.Calls = slices.Clone(hold.Calls)
				hold.Calls[0].Call = strconv.Itoa(i)
				began = time.Now()
				must(b, f.engine.Ledger.Append(hold).Wait())
				latency["commit"] = append(latency["commit"], time.Since(began))
			}
			b.ReportMetric(0, "ns/op")
			for name, times := range latency {
				b.ReportMetric(times.median(), name+"-µs")
			}
			for _, name := range []string{"bare", "weir"} {
				b.ReportMetric(firstByte[name].median(), name+"-first-byte-µs")
			}
			b.ReportMetric(latency["weir"].median()/(2*latency["bare"].median()+latency["commit"].median()), "of-target")
		})
	}
}
