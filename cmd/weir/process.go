package main

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/rs/zerolog"

	"github.com/weir/weir/cmd/weir/internal/datadir"
	"github.com/weir/weir/engine/api"
)

// drainTime is how long each listener may take to finish its work at shutdown.
const drainTime = 10 * time.Second

// process is the parts of a long-running command. They stop in the reverse of
// the order they started in, so each can rely on the earlier ones to the end.
type process struct {
	log       zerolog.Logger
	metrics   *prometheus.Registry
	endpoints datadir.Endpoints
	checks    []api.Check
	stops     []func(context.Context) error
}

func newProcess(log zerolog.Logger) *process {
	p := &process{log: log, metrics: prometheus.NewRegistry(), endpoints: datadir.Endpoints{}}
	p.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return p
}

func (p *process) onStop(stop func(context.Context) error) { p.stops = append(p.stops, stop) }

func (p *process) onClose(closer func()) {
	p.onStop(func(context.Context) error { closer(); return nil })
}

// background runs work until its turn comes to stop.
func (p *process) background(work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	wg.Go(func() { work(ctx) })
	p.onClose(func() { cancel(); wg.Wait() })
}

// listener is the shape of every adapter's server.
type listener interface {
	Addr() string
	Shutdown(context.Context) error
}

func (p *process) listening(name string, l listener) {
	p.endpoints[name] = l.Addr()
	p.onStop(func(ctx context.Context) error {
		if err := l.Shutdown(ctx); err != nil {
			p.log.Warn().Err(err).Str("listener", name).Msg("work in flight was cut short")
		}
		return nil
	})
}

// ready logs where the process listens, and waits for the signal to stop.
func (p *process) ready(ctx context.Context) {
	p.log.Info().Func(func(line *zerolog.Event) {
		for name, addr := range p.endpoints {
			line.Str(name, addr)
		}
	}).Msg("ready")
	<-ctx.Done()
	p.log.Info().Msg("stopping")
}

func (p *process) stop() (err error) {
	for _, stop := range slices.Backward(p.stops) {
		ctx, cancel := context.WithTimeout(context.Background(), drainTime)
		err = errors.Join(err, stop(ctx))
		cancel()
	}
	return err
}

// count exports a figure that only rises.
func count[N int64 | uint64](p *process, name, help string, read func() N) {
	p.metrics.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(read()) }))
}

// gauge exports a figure that rises and falls.
func gauge[N int | int64](p *process, name, help string, read func() N) {
	p.metrics.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) }))
}
