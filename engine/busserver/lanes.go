package busserver

import (
	"slices"
	"sync"

	"github.com/nats-io/nats.go"
)

// Limits on the requests that are not yet answered, whether they wait for a
// worker or for the disk.
const (
	maxRequests, maxRequestBytes  = 65536, 128 << 20
	maxLaneRequests, maxLaneBytes = 16384, 16 << 20
	// The last quarter of the room is kept for origins that hold less than this,
	// so several flooding hosts together still leave room for a quiet one.
	quietRequests, quietBytes = 256, 1 << 20

	// A worker's turn at one lane ends at either of these.
	turnRequests, turnBytes = 64, 64 << 10
)

// load is an amount of unanswered requests.
type load struct{ requests, bytes int }

func loadOf(msg *nats.Msg) load { return load{1, msg.Size()} }

func (l load) plus(m load) load  { return load{l.requests + m.requests, l.bytes + m.bytes} }
func (l load) minus(m load) load { return load{l.requests - m.requests, l.bytes - m.bytes} }

func (l load) within(requests, bytes int) bool { return l.requests <= requests && l.bytes <= bytes }

// lane is the requests on one subject, and so from one origin in one corp.
type lane struct {
	subject string
	queued  []*nats.Msg
	load    load
	// scheduled means that the lane is in line for a worker or has one.
	scheduled bool
}

// lanes hands requests to workers. A lane has one worker at a time, which keeps
// its order, and lanes take turns, so a flood on one delays the others by no
// more than a turn. A lane exists only while it has unanswered requests.
type lanes struct {
	mu        sync.Mutex
	wake      sync.Cond
	bySubject map[string]*lane
	line      []*lane
	load      load
	closed    bool
}

func newLanes() *lanes {
	ls := &lanes{bySubject: make(map[string]*lane)}
	ls.wake.L = &ls.mu
	return ls
}

// add queues msg, or reports that there is no room.
func (ls *lanes) add(msg *nats.Msg) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l, known := ls.bySubject[msg.Subject]
	if !known {
		l = &lane{subject: msg.Subject}
	}
	own, all := l.load.plus(loadOf(msg)), ls.load.plus(loadOf(msg))
	if !own.within(maxLaneRequests, maxLaneBytes) || !all.within(maxRequests, maxRequestBytes) ||
		!all.within(maxRequests/4*3, maxRequestBytes/4*3) && !own.within(quietRequests, quietBytes) {
		return false
	}
	if !known {
		ls.bySubject[msg.Subject] = l
	}
	l.queued, l.load, ls.load = append(l.queued, msg), own, all
	if !l.scheduled {
		l.scheduled, ls.line = true, append(ls.line, l)
		ls.wake.Signal()
	}
	return true
}

// take waits for a lane and appends a turn's worth of its requests to turn. The
// lane is nil once the lanes are closed and none is in line.
func (ls *lanes) take(turn []*nats.Msg) (*lane, []*nats.Msg) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for len(ls.line) == 0 {
		if ls.closed {
			return nil, nil
		}
		ls.wake.Wait()
	}
	l := ls.line[0]
	ls.line = dropFirst(ls.line, 1)
	n := 0
	for size := 0; n < min(len(l.queued), turnRequests) && size < turnBytes; n++ {
		size += len(l.queued[n].Data)
	}
	turn = append(turn, l.queued[:n]...)
	l.queued = dropFirst(l.queued, n)
	return l, turn
}

// endTurn gives back the room of the answered requests, and puts the lane in
// line again if it has more. The worker must call take next.
func (ls *lanes) endTurn(l *lane, answered load) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l.scheduled = len(l.queued) > 0; l.scheduled {
		ls.line = append(ls.line, l)
	}
	ls.free(l, answered)
}

// release gives back the room of a request that was answered after its turn.
func (ls *lanes) release(l *lane, answered load) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.free(l, answered)
}

func (ls *lanes) free(l *lane, answered load) {
	l.load, ls.load = l.load.minus(answered), ls.load.minus(answered)
	if l.load.requests == 0 && !l.scheduled {
		delete(ls.bySubject, l.subject)
	}
}

func (ls *lanes) requests() int {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.load.requests
}

func (ls *lanes) close() {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.closed = true
	ls.wake.Broadcast()
}

// dropFirst removes n items in O(n), and keeps the capacity of a short queue.
func dropFirst[T *lane | *nats.Msg](queue []T, n int) []T {
	if len(queue) <= 2*n {
		return slices.Delete(queue, 0, n)
	}
	clear(queue[:n])
	return queue[n:]
}
