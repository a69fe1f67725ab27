//go:build !race

package http

import (
	"io"
	"net/http"
	"os"
	"runtime"
	"testing"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestBoundDownloadStreamsInFlatMemory(t *testing.T) {
	const samples = 16
	size := int64(64 << 20)
	if os.Getenv("WEIR_LONG") == "1" {
		size = 1 << 30
	}
	for _, c := range []struct {
		name, url string
		intercept bool
	}{{"plain", "http://a.test/big", false}, {"opaque", "https://a.test/big", false}, {"intercepted", "https://a.test/big", true}} {
		t.Run(c.name, func(t *testing.T) {
			f := start(t, setup{intercept: c.intercept})
			f.mux.HandleFunc("/big", func(w http.ResponseWriter, _ *http.Request) {
				block := make([]byte, 1<<20)
				for range size / int64(len(block)) {
					_, _ = w.Write(block)
				}
			})
			before, growth := liveHeap(), int64(0)
			f.client.Timeout = 10 * patience
			resp, err := f.client.Get(c.url)
			must(t, err)
			defer resp.Body.Close()
			for range samples {
				_, err := io.CopyN(io.Discard, resp.Body, size/samples)
				must(t, err)
				growth = max(growth, liveHeap()-before)
			}
			if t.Logf("the heap grew by %d KiB, with the client and the upstream", growth>>10); growth > 24<<20 {
				t.Fail()
			}
		})
	}
}
