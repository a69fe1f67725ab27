package process

import (
	"cmp"
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/cmd/weir/internal/watch"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
)

// watchPolicy notes the rule and price files as they are before the first load. The
// function that it returns keeps a started engine in step with them.
func (s *server) watchPolicy() (follow func()) {
	// The imported prices are left to polling: their folder is never quiet.
	watcher := watch.New(append(s.cfg.Prices.Paths(""), s.cfg.Rules.Paths...))
	reloadRules := &watch.Reloader{What: "rules", Log: s.log, Apply: s.reloadRules, Read: func() []rules.File {
		files, _ := s.cfg.Rules.Read() // Apply meets the same error, and reports it
		return files.Rules
	}}
	reloadPrices := &watch.Reloader{What: "prices", Log: s.log, Apply: s.reloadPrices, Read: func() []rules.File {
		return watch.ReadFiles(s.cfg.Prices.Paths(s.cfg.Target.Data))
	}}
	reloadRules.Changed()
	reloadPrices.Changed()
	return func() {
		s.background(func(ctx context.Context) {
			watcher.Run(ctx, func(asked bool) {
				reloadRules.Look(asked)
				reloadPrices.Look(asked)
			})
		})
		s.checks = append(s.checks, api.Check{Name: "rules", Err: reloadRules.Err}, api.Check{Name: "prices", Err: reloadPrices.Err})
	}
}

// loadRules adds the built-in rules to the user's rules.
func (s *server) loadRules() (*rules.Set, error) {
	files, err := s.cfg.Rules.Read()
	if err != nil {
		return nil, err
	}
	set, err := rules.Compile(append(files.Rules, sources.BuiltIn()...), os.LookupEnv)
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
	table, err := s.cfg.Prices.Load(s.cfg.Target.Data)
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

func (s *server) logUnpriced(provider, name string) {
	s.log.Warn().Str("provider", provider).Str("model", name).Msg("this model has no price, so it is charged the high fallback price; " +
		"in a --prices file, add {name: MODEL, input: USD, output: USD} (per million tokens) or {name: MODEL, priced_as: KNOWN-MODEL} to models, " +
		"or the provider to free; for a new model, weir prices import takes a newer feed")
}

// PolicyOf says where rules and prices come from, by paths that hold in any folder.
func PolicyOf(rules sources.Rules, prices sources.Prices) datadir.Policy {
	return datadir.Policy{
		Rules: absolute(rules.Paths...), Packs: slices.Compact(slices.Sorted(slices.Values(rules.Packs))),
		Prices: strings.Join(absolute(prices.Overrides), ""),
	}
}

// absolute follows links too, which could be pointed elsewhere later.
func absolute(paths ...string) (found []string) {
	for _, path := range paths {
		if abs, err := filepath.Abs(path); err == nil && path != "" {
			target, _ := filepath.EvalSymlinks(abs)
			found = append(found, cmp.Or(target, abs))
		}
	}
	return found
}

// publishPolicy tells weir run what to keep its guests away from. The record goes when the
// engine has closed.
func (s *server) publishPolicy() error {
	policy, link := PolicyOf(s.cfg.Rules, s.cfg.Prices), s.cfg.Target.Bus
	policy.WhileRuns = s.cfg.WhileRuns
	policy.Private = absolute(append(slices.Collect(maps.Values(s.cfg.Adapters.Secrets.Files)),
		s.cfg.Record, s.cfg.BusKey, s.cfg.WebhookSecretFile, s.cfg.Adapters.GuestsFile, link.CredsFile, link.TLSKey)...)
	remove, err := datadir.WritePolicy(s.cfg.Target.Data, policy)
	if err == nil {
		s.onClose(remove)
	}
	return err
}
