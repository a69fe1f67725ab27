package bus

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/weir/weir/events"
)

const (
	// Limits on the settlements that are not yet on the engine's disk. The last
	// quarter is kept for VMs that have few, so one VM cannot crowd out another's.
	maxSettlements, maxSettlementBytes = 16384, 32 << 20
	fewSettlements                     = 64

	// maxResent is how many are sent again at once, which leaves room for decisions.
	maxResent = 256

	firstBackOff, lastBackOff = 25 * time.Millisecond, time.Second
	// The engine blocks usage when it is overloaded and when the event is invalid,
	// and only time tells the two apart.
	maxBlocks = 300
)

// SettleStats counts what became of the events given to [Client.Settle].
type SettleStats struct {
	// Pending are not yet known to be on the engine's disk.
	Pending int
	// Delivered are on disk. Dropped found the queue full, were blocked time after
	// time, or were still pending when Close gave up.
	Delivered, Dropped uint64
	// Retries counts the attempts that failed.
	Retries uint64
}

// Settle delivers a model.usage, and returns without waiting for the engine. A
// reachable engine counts it before any event that this client sends afterwards.
// It is sent again, with back-off, until the engine has it on disk.
//
// At most 16,384 settlements or 32 MiB are pending; past that the error is
// [ErrBusy]. They are kept in memory only. The hold of a call whose settlement
// is lost becomes estimated spend.
func (c *Client) Settle(e *events.SecurityEvent) error {
	if e == nil || e.Type != events.ModelUsage || e.Model == nil || e.Model.Call == "" {
		return errors.New("only a model.usage that names its call can be settled, since no other is safe to repeat")
	}
	one, err := newCall(e, false)
	if err != nil {
		return err
	}
	return c.settler.add(&settlement{callID: callID{e.VM, e.Model.Call}, body: one.body, over: make(chan struct{})})
}

// AwaitSettled returns when the last usage given to [Client.Settle] for a call is no
// longer pending, or ctx ends. The error says if it was dropped meanwhile.
func (c *Client) AwaitSettled(ctx context.Context, vm, call string) error {
	c.settler.mu.Lock()
	one := c.settler.byCall[callID{vm, call}]
	c.settler.mu.Unlock()
	if one == nil {
		return nil
	}
	select {
	case <-one.over:
		return one.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

var errDropped = errors.New("the engine did not take the usage")

// SettleStats returns the counts so far.
func (c *Client) SettleStats() SettleStats {
	c.settler.mu.Lock()
	defer c.settler.mu.Unlock()
	return c.settler.stats
}

type callID struct{ vm, call string }

type settlement struct {
	callID
	body   []byte
	blocks int
	// attempt is nil when the last one could not be queued.
	attempt *call
	// over is closed when it is delivered, or dropped with err.
	over chan struct{}
	err  error
}

// settler follows settlements until they are recorded, in one goroutine.
type settler struct {
	client *Client
	// working ends when Close gives up.
	working context.Context
	giveUp  context.CancelFunc
	stopped chan struct{}

	mu   sync.Mutex
	wake sync.Cond
	// fresh have had their first attempt, whose outcome nobody has looked at.
	fresh  []*settlement
	byVM   map[string]int
	byCall map[callID]*settlement
	bytes  int
	stats  SettleStats
	closed bool
}

func startSettler(c *Client) *settler {
	s := &settler{client: c, stopped: make(chan struct{}), byVM: make(map[string]int), byCall: make(map[callID]*settlement)}
	s.wake.L = &s.mu
	s.working, s.giveUp = context.WithCancel(context.Background())
	go s.run()
	return s
}

func (s *settler) add(one *settlement) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	most, mostBytes := maxSettlements, maxSettlementBytes
	if s.byVM[one.vm] >= fewSettlements {
		most, mostBytes = most/4*3, mostBytes/4*3
	}
	switch {
	case s.closed:
		s.stats.Dropped++
		return ErrClosed
	case s.stats.Pending >= most || s.bytes+len(one.body) > mostBytes:
		s.stats.Dropped++
		return ErrBusy
	}
	s.byVM[one.vm]++
	s.byCall[one.callID] = one
	s.stats.Pending, s.bytes = s.stats.Pending+1, s.bytes+len(one.body)
	s.send(one)
	s.fresh = append(s.fresh, one)
	s.wake.Signal()
	return nil
}

func (s *settler) send(one *settlement) {
	one.attempt = &call{body: one.body, synced: true, done: make(chan struct{}, 1)}
	if s.client.enqueue(s.working, one.attempt) != nil {
		one.attempt = nil
	}
}

func (s *settler) run() {
	defer close(s.stopped)
	var failed []*settlement
	for backOff := firstBackOff; ; {
		round := s.takeFresh(len(failed) == 0)
		if len(round)+len(failed) == 0 {
			return
		}
		n := min(len(failed), maxResent)
		for _, one := range failed[:n] {
			s.send(one)
		}
		round = append(round, failed[:n]...)
		again := s.collect(round)
		if failed = append(failed[n:], again...); len(again) == 0 {
			backOff = firstBackOff
			continue
		}
		select {
		case <-time.After(backOff):
		case <-s.working.Done():
		}
		backOff = min(2*backOff, lastBackOff)
	}
}

// takeFresh returns the fresh settlements. If it is to wait, it returns none
// only once the settler is closed.
func (s *settler) takeFresh(wait bool) (fresh []*settlement) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for wait && len(s.fresh) == 0 && !s.closed {
		s.wake.Wait()
	}
	fresh, s.fresh = s.fresh, nil
	return fresh
}

// collect waits for the outcome of each attempt, and returns those to repeat.
func (s *settler) collect(round []*settlement) (again []*settlement) {
	ctx, cancel := context.WithTimeout(s.working, s.client.timeout)
	defer cancel()
	for _, one := range round {
		d, answered := s.outcome(ctx, one.attempt)
		if answered && !d.Allowed() {
			one.blocks++
		}
		s.mu.Lock()
		switch {
		case d.Allowed() && d.Error == "":
			s.stats.Delivered++
			s.forget(one)
		case one.blocks >= maxBlocks || s.working.Err() != nil:
			s.stats.Dropped++
			one.err = errDropped
			s.forget(one)
		default:
			s.stats.Retries++
			again = append(again, one)
		}
		s.mu.Unlock()
	}
	return again
}

func (s *settler) outcome(ctx context.Context, attempt *call) (d events.Decision, answered bool) {
	if attempt == nil {
		return d, false
	}
	select {
	case <-attempt.done:
	case <-ctx.Done():
		// An answer counts even when the round's time is up.
		select {
		case <-attempt.done:
		default:
			s.client.queue.abandon(attempt)
			return d, false
		}
	}
	return attempt.decision, attempt.err == nil
}

func (s *settler) forget(one *settlement) {
	if close(one.over); s.byCall[one.callID] == one {
		delete(s.byCall, one.callID)
	}
	s.stats.Pending, s.bytes = s.stats.Pending-1, s.bytes-len(one.body)
	if s.byVM[one.vm]--; s.byVM[one.vm] == 0 {
		delete(s.byVM, one.vm)
	}
}

func (s *settler) close() {
	s.mu.Lock()
	s.closed = true
	s.wake.Signal()
	s.mu.Unlock()
	defer time.AfterFunc(s.client.timeout, s.giveUp).Stop()
	<-s.stopped
	s.giveUp()
}
