package main

import (
	"context"
	"time"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
)

// systemClock is the time of day that the engine is handed.
var systemClock = time.Now

func (s *server) liveClock() engine.LiveClock {
	// It holds for one start, and not for each term in a cluster.
	trust := s.trustClock
	s.trustClock = false
	log := s.log
	return engine.LiveClock{System: systemClock, Trust: trust, OnJump: func(by time.Duration) {
		log.Warn().Stringer("by", by).Msg("the engine's time has jumped to the system's")
	}}
}

// watchState reports a clock that differs from the system's, and state that was lost.
func (s *server) watchState() {
	s.checks = append(s.checks, api.Check{Name: "clock", Err: s.engine.ClockErr}, api.Check{Name: "state", Err: s.engine.Lost})
	if err := s.engine.Lost(); err != nil {
		s.log.Error().Err(err).Msg("saved state is missing")
	}
	s.background(func(ctx context.Context) {
		for differed := false; ctx.Err() == nil; {
			err := s.engine.ClockErr()
			if err != nil && !differed {
				s.log.Error().Err(err).Msg("the clocks differ")
			} else if err == nil && differed {
				s.log.Info().Msg("the clocks agree again")
			}
			differed = err != nil
			select {
			case <-ctx.Done():
			case <-time.After(time.Second):
			}
		}
	})
}
