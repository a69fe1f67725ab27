package main

import (
	"context"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/watch"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
)

// startEngine loads the rules and prices before it touches the data folder, and
// keeps them in step with their files from then on.
func (s *server) startEngine() error {
	// The imported prices are left to polling: their folder is never quiet.
	watcher := watch.New(append(s.prices.paths(""), s.source.paths...))
	reloadRules := &reloader{what: "rules", log: s.log, apply: s.reloadRules, read: func() []rules.File {
		files, _ := s.source.read() // apply meets the same error, and reports it
		return files.Rules
	}}
	reloadPrices := &reloader{what: "prices", log: s.log, apply: s.reloadPrices, read: func() []rules.File {
		return readFiles(s.prices.paths(*s.nats.data))
	}}
	reloadRules.changed()
	reloadPrices.changed()

	set, err := s.loadRules()
	if err != nil {
		return err
	}
	table, err := s.loadPrices()
	if err != nil {
		return err
	}
	if err := s.openLedger(); err != nil {
		return err
	}
	if s.token, err = datadir.EnsureToken(*s.nats.data); err != nil {
		return err
	}
	observe, err := s.record.start(s.process)
	if err != nil {
		return err
	}
	if s.engine, err = engine.New(engine.Config{Rules: set, Prices: table, AskTimeout: s.askTimeout, Journal: s.ledger, Observe: observe, Live: s.liveClock()}); err != nil {
		return err
	}
	s.onStop(func(context.Context) error { return s.engine.Close() })
	s.background(s.engine.Run)
	s.watchState()
	s.metrics.MustRegister(api.Collector(s.engine))

	s.background(func(ctx context.Context) {
		watcher.Run(ctx, func(asked bool) {
			reloadRules.look(asked)
			reloadPrices.look(asked)
		})
	})
	s.checks = append(s.checks, api.Check{Name: "rules", Err: reloadRules.Err}, api.Check{Name: "prices", Err: reloadPrices.Err})
	return nil
}

func (s *server) loadRules() (*rules.Set, error) {
	set, err := s.compileRules()
	if err != nil {
		return nil, err
	}
	for _, warning := range set.Warnings() {
		s.log.Warn().Str("file", warning.File).Int("line", warning.Line).Msg(warning.Message)
	}
	s.log.Info().Int("rules", len(set.Rules())).Str("revision", set.Revision()).Msg("rules compiled")
	return set, nil
}

func (s *server) reloadRules() error {
	set, err := s.loadRules()
	if err != nil {
		return err
	}
	return s.engine.SetRules(set)
}

func (s *server) loadPrices() (*prices.Table, error) {
	table, err := s.prices.load(*s.nats.data)
	if err == nil && table.Behind() > 0 {
		s.log.Warn().Int("models", table.Behind()).Msg("the imported prices lack models that the built-in ones have, so they may be older; import a newer feed or remove prices.txt")
	}
	return table, err
}

func (s *server) reloadPrices() error {
	table, err := s.loadPrices()
	if err == nil {
		s.engine.SetPrices(table)
	}
	return err
}
