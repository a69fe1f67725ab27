package bus

import (
	"runtime"
	"slices"
	"sync"

	"github.com/weir/weir/events"
)

const (
	// Limits on the calls that are queued or await an answer.
	maxCalls     = 8192
	maxCallBytes = 32 << 20

	// Limits on a request that several calls share.
	maxSharedCalls = 256
	maxSharedBytes = 128 << 10
	// A larger event travels alone. One this small cannot be nested so deeply
	// that a JSON parser gives up on the array around it.
	maxSharedEvent = 16 << 10
)

// call is one event on its way to the engine.
type call struct {
	body     []byte
	observed bool
	place    int // in its message
	// synced marks a hold or a settlement, whose answer waits for the engine's disk.
	synced bool

	// done gets one signal, and has room for it. From then on the queue leaves the call
	// alone, and decision and err may be read.
	done     chan struct{}
	decision events.Decision
	err      error

	// Guarded by queue.mu.
	open  bool   // counts against the limits, and somebody waits for it
	batch *batch // nil until the call leaves the queue
}

// batch is the calls of one message.
type batch struct {
	id uint64
	// asking await the reply, and observed only the sending.
	asking, observed []*call
	open             int // of asking, guarded by queue.mu
}

// queue sends calls in the order they were added, as many in a message as are
// ready. It never waits for a reply or a timer.
type queue struct {
	link    *link
	subject string
	stopped chan struct{}
	// message is the batch that was last taken. It belongs to the goroutine that sends,
	// and decisions to the one that receives.
	message   []byte
	decisions []events.Decision

	mu           sync.Mutex
	wake         sync.Cond
	unsent       []*call
	calls, bytes int
	closed       bool
}

func startQueue(l *link, subject string) *queue {
	q := &queue{link: l, subject: subject, stopped: make(chan struct{})}
	q.wake.L = &q.mu
	go q.run()
	return q
}

// add queues all of the calls or none.
func (q *queue) add(calls []*call) error {
	size := 0
	for _, c := range calls {
		size += len(c.body)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	// Large events may fill half of the room, so they cannot crowd out small ones.
	room := maxCallBytes
	if size > maxSharedEvent*len(calls) {
		room /= 2
	}
	switch {
	case q.closed:
		return ErrClosed
	case q.calls+len(calls) > maxCalls || q.bytes+size > room:
		return ErrBusy
	}
	for _, c := range calls {
		c.open = true
	}
	q.unsent, q.calls, q.bytes = append(q.unsent, calls...), q.calls+len(calls), q.bytes+size
	q.wake.Signal()
	return nil
}

// abandon withdraws a call that nobody waits for any more. If it is still
// queued it is never sent.
func (q *queue) abandon(c *call) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case !q.release(c):
	case c.batch == nil:
		i := slices.Index(q.unsent, c)
		q.unsent = slices.Delete(q.unsent, i, i+1)
	case c.batch.open == 0:
		q.link.forget(c.batch.id)
	}
}

// release gives a call's room back, and reports whether it still had any.
func (q *queue) release(c *call) bool {
	if !c.open {
		return false
	}
	c.open, q.calls, q.bytes = false, q.calls-1, q.bytes-len(c.body)
	if c.batch != nil && !c.observed {
		c.batch.open--
	}
	return true
}

func (q *queue) close() {
	q.mu.Lock()
	unsent := q.unsent
	for _, c := range unsent {
		q.release(c)
	}
	q.unsent, q.closed = nil, true
	q.wake.Signal()
	q.mu.Unlock()
	q.finish(unsent, nil, ErrClosed)
}

func (q *queue) run() {
	defer close(q.stopped)
	for shared := false; ; {
		b := q.next(shared)
		if b == nil {
			return
		}
		if shared = len(b.asking)+len(b.observed) > 1; len(b.asking) == 0 {
			q.finish(b.observed, nil, q.link.publish(q.subject, "", q.message))
		} else {
			q.finish(b.observed, nil, q.link.send(b.id, q.subject, q.message))
		}
	}
}

// next waits for calls and takes those that fit one message. It returns nil
// once the queue is closed.
func (q *queue) next(busy bool) *batch {
	for {
		q.mu.Lock()
		for len(q.unsent) == 0 && !q.closed {
			q.wake.Wait()
		}
		closed, busy := q.closed, busy || q.calls > 1
		q.mu.Unlock()
		if closed {
			return nil
		}
		if busy {
			// The first caller's wake-up runs this goroutine ahead of the callers that
			// are about to queue. Yielding lets them, and costs nothing if there are none.
			runtime.Gosched()
		}
		if b := q.take(min(maxSharedBytes, int(q.link.conn.MaxPayload()))); b != nil {
			return b
		}
	}
}

func (q *queue) take(room int) *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.unsent) == 0 {
		return nil
	}
	first := q.unsent[0]
	n, size := 1, len("[]")+len(first.body)
	for _, c := range q.unsent[1:min(len(q.unsent), maxSharedCalls)] {
		size += len(",") + len(c.body)
		if size > room || c.synced != first.synced || max(len(c.body), len(first.body)) > maxSharedEvent {
			break
		}
		n++
	}
	b := &batch{id: q.link.newID(), asking: make([]*call, 0, n)}
	for i, c := range q.unsent[:n] {
		if c.batch, c.place = b, i; c.observed {
			b.observed = append(b.observed, c)
		} else {
			b.asking = append(b.asking, c)
		}
	}
	q.message = appendMessage(q.message[:0], q.unsent[:n])
	q.unsent = slices.Delete(q.unsent, 0, n)
	if b.open = len(b.asking); b.open > 0 {
		q.link.expect(b.id, request{subject: q.subject, answer: func(reply []byte, err error) {
			if err != nil {
				q.finish(b.asking, nil, err)
				return
			}
			q.decisions, err = parseDecisions(q.decisions, reply, n)
			q.finish(b.asking, q.decisions, err)
		}})
	}
	return b
}

// finish hands each call its decision, or all of them the error.
func (q *queue) finish(calls []*call, decisions []events.Decision, err error) {
	if len(calls) == 0 {
		return
	}
	q.mu.Lock()
	for _, c := range calls {
		q.release(c)
	}
	q.mu.Unlock()
	for _, c := range calls {
		if err != nil {
			c.decision, c.err = events.Refusal(err), err
		} else if decisions != nil {
			c.decision = decisions[c.place]
		}
		c.done <- struct{}{}
	}
}

// appendMessage writes a lone event as it is, and several as an array.
func appendMessage(dst []byte, calls []*call) []byte {
	if len(calls) == 1 {
		return append(dst, calls[0].body...)
	}
	separator := byte('[')
	for _, c := range calls {
		dst = append(append(dst, separator), c.body...)
		separator = ','
	}
	return append(dst, ']')
}
