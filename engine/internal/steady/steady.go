// Package steady is the clock of a live engine.
//
// It promises that time never runs backwards, and that it jumps forwards only to
// a system clock that has stayed ahead for [Probation]. So a wrong system clock
// that is soon corrected ends no window. The price is that the engine's times
// are late for that long after a true jump, such as a machine's waking.
package steady

import (
	"fmt"
	"sync/atomic"
	"time"
)

const (
	// Probation is how long the system's clock must stay ahead to be followed.
	Probation = 5 * time.Minute
	// tolerance is the difference that is neither reported nor mended.
	tolerance = 5 * time.Second
	// A clock that is ahead by up to mostSlewed runs slow, by one part in slew,
	// until the system's has caught up. Windows last longer, which is the safe side.
	mostSlewed, slew = 24 * time.Hour, 10
)

// Clock follows a monotonic clock, and is steered toward the system's. Only one
// [Clock.Steer] may run at a time; the rest is safe for concurrent use.
type Clock struct {
	system  func() time.Time
	elapsed func() time.Duration
	course  atomic.Pointer[course]
	// behindSince is when the system's clock was first seen ahead, or is negative.
	behindSince time.Duration
}

// course says that the time was at when the monotonic clock read from.
type course struct {
	at   time.Time
	from time.Duration
	slow bool
}

// New returns a clock that starts at a time. elapsed is the monotonic clock.
func New(at time.Time, system func() time.Time, elapsed func() time.Duration) *Clock {
	c := &Clock{system: system, elapsed: elapsed, behindSince: -1}
	c.course.Store(&course{at: at.Round(0), from: elapsed()})
	return c
}

func (c *course) timeAt(elapsed time.Duration) time.Time {
	passed := elapsed - c.from
	if c.slow {
		passed -= passed / slew
	}
	return c.at.Add(passed)
}

// Now is the time.
func (c *Clock) Now() time.Time { return c.course.Load().timeAt(c.elapsed()) }

// Ahead is how far the clock is ahead of the system's.
func (c *Clock) Ahead() time.Duration { return c.Now().Sub(c.system()) }

// Steer compares the clocks, and returns how far it moved this one forwards.
// Call it about once a second.
func (c *Clock) Steer() (jumped time.Duration) {
	old, elapsed := c.course.Load(), c.elapsed()
	now := old.timeAt(elapsed)
	ahead := now.Sub(c.system())
	switch {
	case ahead >= -tolerance:
		c.behindSince = -1
	case c.behindSince < 0:
		c.behindSince = elapsed
	case elapsed-c.behindSince >= Probation:
		jumped, c.behindSince = ahead.Abs(), -1
	}
	slow := ahead <= mostSlewed && (ahead > tolerance || old.slow && ahead > 0)
	if jumped != 0 || slow != old.slow {
		c.course.Store(&course{at: now.Add(jumped), from: elapsed, slow: slow})
	}
	return jumped
}

// Err says how the clocks differ and what comes of it, or is nil.
func (c *Clock) Err() error {
	switch ahead := c.Ahead().Round(time.Second); {
	case ahead < -tolerance:
		return fmt.Errorf("the system's clock is %s ahead of the engine's, which follows once that has lasted %s", ahead.Abs(), Probation)
	case ahead > mostSlewed:
		return fmt.Errorf("the system's clock is %s behind the engine's; correct it or, if it is right, start once with --trust-clock", ahead)
	case ahead > tolerance:
		return fmt.Errorf("the system's clock is %s behind the engine's, which runs a tenth slow until they meet", ahead)
	default:
		return nil
	}
}
