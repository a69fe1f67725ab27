package process

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/engine/cluster"
	"github.com/weir/weir/events"
	"github.com/weir/weir/ledger"
)

func (s *server) openLedger() (err error) {
	// The ledger has every detection; the log need not keep up with a flood.
	sampled := s.log.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Second})
	options := ledger.Options{
		OnCommit: func(entry ledger.Entry) { s.announce(entry, sampled) },
		OnHealth: func(err error) {
			if s.term != nil {
				s.term.OnHealth(err)
			}
			if err != nil {
				s.log.Error().Err(err).Msg("the ledger cannot be written; model calls are refused until it can")
			} else {
				s.log.Info().Msg("the ledger can be written again")
			}
		},
	}
	if s.term != nil {
		options.Replicate = s.term.Replicate
		s.checks = append(s.checks, api.Check{Name: "spare", Err: s.term.Spare})
		export(s.Process, s.term.Stats)
	}
	if s.ledger, err = ledger.Open(s.cfg.Target.Data, options); err != nil {
		return err
	}
	s.onStop(func(context.Context) error { return s.ledger.Close() })
	if s.term == nil {
		if err := cluster.Leave(s.ledger); err != nil {
			return err
		}
	}
	s.log.Info().Str("data", s.cfg.Target.Data).Msg("ledger opened")
	if err := s.ledger.Damage(); err != nil {
		s.log.Error().Err(err).Msg("the chain of detections is damaged; see weir ledger verify")
	}
	s.checks = append(s.checks, api.Check{Name: "ledger", Err: s.ledger.Err, Vital: true}, api.Check{Name: "chain", Err: s.ledger.Damage})
	export(s.Process, s.ledger.Stats)
	return nil
}

// announce puts what has reached the ledger on the live feeds and in the log.
func (s *server) announce(entry ledger.Entry, log zerolog.Logger) {
	feed := s.feed.Load()
	if feed == nil {
		return
	}
	s.console.Show(entry.Detections)
	s.console.ShowAsks(entry.Asks)
	for _, d := range entry.Detections {
		feed.PublishDetection(d)
		log.Debug().Str("vm", d.VM).Str("verdict", string(d.Verdict)).Int64("count", d.Count).Str("reason", d.Reason).Msg("detection")
	}
	for _, ask := range entry.Asks {
		feed.PublishAsk(ask)
		if ask.Status == events.AskPending {
			log.Info().Str("vm", ask.VM).Str("reason", ask.Reason).Msgf("waiting for: weir asks approve %s", ask.ID)
		}
	}
}
