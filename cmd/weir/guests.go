package main

import (
	"context"
	"os"

	"github.com/weir/weir/adapters"
	"github.com/weir/weir/adapters/guests"
	"github.com/weir/weir/cmd/weir/internal/watch"
	"github.com/weir/weir/engine/api"
	"github.com/weir/weir/rules"
)

// identifier is --guests kept in step with its file, or else the one guest that
// the flags name.
func (f *adapterFlags) identifier(p *process) (adapters.Identifier, error) {
	if f.guestsFile == "" {
		return f.guest, nil
	}
	known, paths := new(guests.Map), []string{f.guestsFile}
	watcher := watch.New(paths)
	reload := &reloader{what: "guests", log: p.log, read: func() []rules.File { return readFiles(paths) }, apply: func() error {
		file, err := os.Open(f.guestsFile)
		if err != nil {
			return err
		}
		defer file.Close()
		return known.Load(f.guestsFile, file, f.guest.Profile)
	}}
	reload.changed()
	if err := reload.apply(); err != nil {
		return nil, err
	}
	p.background(func(ctx context.Context) { watcher.Run(ctx, reload.look) })
	p.checks = append(p.checks, api.Check{Name: "guests", Err: reload.Err})
	return known, nil
}
