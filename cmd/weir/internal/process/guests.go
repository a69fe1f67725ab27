package process

import (
	"context"
	"os"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/guests"
	"github.com/weir/weir/cmd/weir/internal/watch"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
)

// identifier is the guests file, kept in step, or else the one guest.
func (p *Process) identifier(cfg Adapters) (adapters.Identifier, error) {
	if cfg.GuestsFile == "" {
		return cfg.Guest, nil
	}
	known, paths := new(guests.Map), []string{cfg.GuestsFile}
	watcher := watch.New(paths)
	reload := &watch.Reloader{What: "guests", Log: p.log, Read: func() []rules.File { return watch.ReadFiles(paths) }, Apply: func() error {
		file, err := os.Open(cfg.GuestsFile)
		if err != nil {
			return err
		}
		defer file.Close()
		return known.Load(cfg.GuestsFile, file, cfg.Guest.Profile)
	}}
	reload.Changed()
	if err := reload.Apply(); err != nil {
		return nil, err
	}
	p.background(func(ctx context.Context) { watcher.Run(ctx, reload.Look) })
	p.checks = append(p.checks, api.Check{Name: "guests", Err: reload.Err})
	return known, nil
}
