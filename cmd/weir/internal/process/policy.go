package process

import (
	"cmp"
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/weir/weir/budgets/prices"
	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/cmd/weir/internal/sources"
	"github.com/weir/weir/cmd/weir/internal/watch"
	"github.com/weir/weir/engine"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
)

// policy is the rules and prices in force, which are the last that loaded. In a cluster
// it outlasts each role, so a file that has been broken does not stop a takeover.
type policy struct {
	cfg                       EngineConfig
	log                       zerolog.Logger
	watcher                   *watch.Watcher
	reloadRules, reloadPrices *watch.Reloader

	mu     sync.Mutex
	rules  *rules.Set
	prices *prices.Table
	// engine is nil unless one runs.
	engine *engine.Engine
}

func loadPolicy(cfg EngineConfig, log zerolog.Logger) (*policy, error) {
	// The imported prices are left to polling: their folder is never quiet.
	p := &policy{cfg: cfg, log: log, watcher: watch.New(append(cfg.Prices.Paths(""), cfg.Rules.Paths...))}
	p.reloadRules = &watch.Reloader{What: "rules", Log: log, Apply: p.loadRules, Read: func() []rules.File {
		files, _ := cfg.Rules.Read() // Apply meets the same error, and reports it
		return files.Rules
	}}
	p.reloadPrices = &watch.Reloader{What: "prices", Log: log, Apply: p.loadPrices, Read: func() []rules.File {
		return watch.ReadFiles(cfg.Prices.Paths(cfg.Target.Data))
	}}
	p.reloadRules.Changed()
	p.reloadPrices.Changed()
	if err := p.loadRules(); err != nil {
		return nil, err
	}
	return p, p.loadPrices()
}

// follow keeps the policy in step with its files until ctx ends.
func (p *policy) follow(ctx context.Context) { p.watcher.Run(ctx, p.look) }

// look reloads what has changed, or all if asked to.
func (p *policy) look(asked bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reloadRules.Look(asked)
	p.reloadPrices.Look(asked)
}

func (p *policy) checks() []api.Check {
	return []api.Check{{Name: "rules", Err: p.reloadRules.Err}, {Name: "prices", Err: p.reloadPrices.Err}}
}

// openEngine starts an engine that has the policy, and each reload of it until closeEngine.
func (p *policy) openEngine(cfg engine.Config) (_ *engine.Engine, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	cfg.Rules, cfg.Prices = p.rules, p.prices
	p.engine, err = engine.New(cfg)
	return p.engine, err
}

func (p *policy) closeEngine(context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer func() { p.engine = nil }()
	return p.engine.Close()
}

// loadRules adds the built-in rules to the user's rules.
func (p *policy) loadRules() error {
	files, err := p.cfg.Rules.Read()
	if err != nil {
		return err
	}
	set, err := rules.Compile(append(files.Rules, sources.BuiltIn()...), os.LookupEnv)
	if err != nil {
		return err
	}
	for _, warning := range set.Warnings() {
		p.log.Warn().Str("file", warning.File).Int("line", warning.Line).Msg(warning.Message)
	}
	p.log.Info().Int("rules", len(set.Rules())).Str("revision", set.Revision()).Msg("rules compiled")
	if p.engine != nil {
		if err := p.engine.SetRules(set); err != nil {
			return err
		}
	}
	p.rules = set
	return nil
}

func (p *policy) loadPrices() error {
	table, err := p.cfg.Prices.Load(p.cfg.Target.Data)
	if err != nil {
		return err
	}
	if table.Behind() > 0 {
		p.log.Warn().Int("models", table.Behind()).Msg("the imported prices lack models that the built-in ones have, so they may be older; import a newer feed or remove prices.txt")
	}
	if p.prices = table; p.engine != nil {
		p.engine.SetPrices(table)
	}
	return nil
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
