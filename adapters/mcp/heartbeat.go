package mcp

import (
	"sync"
	"time"
)

// beatEvery is well within the minute after which clients give up on a silent call.
const beatEvery = 10 * time.Second

// heartbeat calls beat with 1, 2, 3… from start until stop, which returns once no
// call is running. Starting it again, or stopping it unstarted, does nothing.
func heartbeat(every time.Duration, beat func(n int)) (start, stop func()) {
	var running sync.WaitGroup
	stopped := make(chan struct{})
	run := func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for n := 1; ; n++ {
			select {
			case <-stopped:
				return
			case <-ticker.C:
				beat(n)
			}
		}
	}
	return sync.OnceFunc(func() { running.Go(run) }), func() {
		close(stopped)
		running.Wait()
	}
}
