package api

import (
	"errors"
	"net/http"
	"sync"

	"github.com/weir/weir/events"
)

// Limits on the requests to decide that are not yet answered.
const maxDeciding, maxDecidingBytes = 1024, 64 << 20

var overloadedBody = append(new(events.Refusal(errors.New("the engine is overloaded: too many requests are waiting"))).AppendJSON(nil), '\n')

// room counts the requests being decided, and the sizes of their bodies.
type room struct {
	mu              sync.Mutex
	requests, bytes int64
}

func (r *room) add(requests, bytes int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.requests+requests > maxDeciding || r.bytes+bytes > maxDecidingBytes {
		return false
	}
	r.requests, r.bytes = r.requests+requests, r.bytes+bytes
	return true
}

// bounded refuses, unread, a request that there is no room for. A body of unknown
// length counts as the largest.
func bounded(refused func(), next http.HandlerFunc) http.HandlerFunc {
	var taken room
	return func(w http.ResponseWriter, r *http.Request) {
		size := r.ContentLength
		if size < 0 || size > maxBody {
			size = maxBody
		}
		if taken.add(1, size) {
			defer taken.add(-1, -size)
			next(w, r)
			return
		}
		if refused != nil {
			refused()
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Retry-After", "1")
		w.Header().Set("Connection", "close")
		w.WriteHeader(http.StatusServiceUnavailable)
		_, _ = w.Write(overloadedBody)
	}
}
