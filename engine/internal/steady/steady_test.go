package steady

import (
	"testing"
	"time"
)

// machine is a monotonic clock and a system clock that is off by some amount.
type machine struct {
	*Clock
	t           *testing.T
	passed, off time.Duration
	jumpedInAll time.Duration
}

var start = time.Date(2026, time.January, 5, 10, 0, 0, 0, time.UTC)

func newMachine(t *testing.T) *machine {
	m := &machine{t: t}
	m.Clock = New(start, func() time.Time { return start.Add(m.passed + m.off) }, func() time.Duration { return m.passed })
	return m
}

func (m *machine) run(span time.Duration) {
	for range span / time.Second {
		before := m.Now()
		m.passed += time.Second
		if m.jumpedInAll += m.Steer(); !m.Now().After(before) {
			m.t.Fatalf("the time went from %s to %s", before, m.Now())
		}
	}
}

func (m *machine) expect(jumped time.Duration, agrees bool) {
	m.t.Helper()
	if m.jumpedInAll != jumped || (m.Err() == nil) != agrees {
		m.t.Errorf("jumped %s, want %s; the error is %v", m.jumpedInAll, jumped, m.Err())
	}
}

func TestAJumpAheadIsFollowedOnlyIfItLasts(t *testing.T) {
	m := newMachine(t)
	for range 2 {
		m.off = 8 * time.Hour
		m.run(Probation - time.Second)
		m.expect(0, false)
		m.off = 0
		m.run(time.Second)
		m.expect(0, true)
	}
	m.off = 8 * time.Hour
	m.run(2 * Probation)
	m.expect(8*time.Hour, true)
}

func TestAClockSetBackIsMetByRunningSlow(t *testing.T) {
	m := newMachine(t)
	m.off = -time.Minute
	m.run(5 * time.Minute)
	m.expect(0, false)
	m.run(time.Hour)
	if m.expect(0, true); m.Ahead().Abs() > time.Second {
		t.Errorf("the clock is still %s ahead", m.Ahead())
	}
}

func TestAClockSetFarBackChangesNothing(t *testing.T) {
	m := newMachine(t)
	m.off = -1000 * time.Hour
	m.run(time.Hour)
	if m.expect(0, false); !m.Now().Equal(start.Add(time.Hour)) {
		t.Errorf("the time is %s", m.Now())
	}
}
