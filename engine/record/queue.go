package record

import (
	"sync"

	"github.com/weir/weir/engine/internal/eventcopy"
	"github.com/weir/weir/events"
)

const (
	// queueBytes bounds the memory of the events that wait. As much again may be
	// with the writer.
	queueBytes = 32 << 20
	// eventBytes stands for an event's fixed parts and short fields, and valueBytes
	// for what holds one label or argument.
	eventBytes, valueBytes = 1024, 48
)

// queue hands events from the engine's goroutines to the writer, all that wait at once.
type queue struct {
	mu      sync.Mutex
	arrived sync.Cond
	events  []*events.SecurityEvent
	bytes   int
	// dropped counts all that found no room, and taken those that the writer knows of.
	dropped, taken int64
	closed         bool
}

func newQueue() *queue {
	q := new(queue)
	q.arrived.L = &q.mu
	return q
}

func (q *queue) put(ev *events.SecurityEvent) {
	size, own := sizeOf(ev), eventcopy.Of(ev)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || q.bytes+size > queueBytes {
		q.dropped++
	} else {
		q.events, q.bytes = append(q.events, own), q.bytes+size
	}
	q.arrived.Signal()
}

// take waits until there is something to write or the queue is closed.
func (q *queue) take() (batch []*events.SecurityEvent, dropped int64, open bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.events) == 0 && q.dropped == q.taken && !q.closed {
		q.arrived.Wait()
	}
	batch, dropped = q.events, q.dropped-q.taken
	q.events, q.bytes, q.taken = nil, 0, q.dropped
	return batch, dropped, !q.closed
}

func (q *queue) counts() (queued, dropped int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return int64(len(q.events)), q.dropped
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.arrived.Signal()
}

// sizeOf estimates an event's memory from the parts that a sender can make large.
func sizeOf(ev *events.SecurityEvent) int {
	size := eventBytes + len(ev.User) + len(ev.Credential)
	for name, value := range ev.Labels {
		size += valueBytes + len(name) + len(value)
	}
	switch {
	case ev.HTTP != nil:
		size += len(ev.HTTP.Path) + len(ev.HTTP.RawPath) + len(ev.HTTP.Query)
	case ev.MCP != nil:
		size += sizeOfValue(ev.MCP.Arguments)
	case ev.Model != nil:
		size += eventBytes * len(ev.Model.Parts)
	}
	return size
}

func sizeOfValue(value any) int {
	size := valueBytes
	switch value := value.(type) {
	case string:
		size += len(value)
	case map[string]any:
		for name, member := range value {
			size += len(name) + sizeOfValue(member)
		}
	case []any:
		for _, item := range value {
			size += sizeOfValue(item)
		}
	}
	return size
}
