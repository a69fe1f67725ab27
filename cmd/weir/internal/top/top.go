// Package top is a live view of a running engine in a terminal.
//
// It promises that text from a guest stays text, that it asks the engine only for
// what is in memory, and that an ask is approved only after its whole event has
// been on the screen and the operator has confirmed.
package top

import (
	"context"
	"errors"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/weir/weir/adapters/bus"
	"github.com/weir/weir/events"
)

// Config says which engine to show, and how.
type Config struct {
	Client *bus.Client
	// Address names the engine on the screen, and Operator the person in the ledger.
	Address, Operator string
	// Interval is the least time between polls.
	Interval time.Duration
	// Filter is the text that the filter starts with.
	Filter string
	// Describe puts an event into a few words.
	Describe func(*events.SecurityEvent) string
}

// Run takes over the terminal until the operator quits or ctx ends.
func Run(ctx context.Context, cfg Config) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	detections, err := cfg.Client.WatchDetections(ctx, bus.Filter{AllCorps: true})
	if err != nil {
		return err
	}
	m := newModel(ctx, cfg, time.Now)
	go m.feed.follow(detections)
	_, err = tea.NewProgram(m, tea.WithContext(ctx), tea.WithoutSignalHandler()).Run()
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
