package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/rs/zerolog"
	"golang.org/x/net/netutil"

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

// listenForAPI returns nil for an address of off. Until serveHTTP, callers wait.
func (p *process) listenForAPI(addr address) (net.Listener, error) {
	if addr == off {
		return nil, nil
	}
	listener, err := net.Listen("tcp", string(addr))
	if err != nil {
		return nil, fmt.Errorf("--api: %w", err)
	}
	p.endpoints["api"] = listener.Addr().String()
	return listener, nil
}

// maxAPIConnections keeps the API from taking the descriptors that the bus and the
// ledger need. Further connections wait in the listener's backlog.
const maxAPIConnections = 4096

func (p *process) serveHTTP(listener net.Listener, handler http.Handler) {
	if listener == nil {
		return
	}
	listener = netutil.LimitListener(listener, maxAPIConnections)
	server := &http.Server{Handler: handler, MaxHeaderBytes: 64 << 10, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			p.log.Error().Err(err).Msg("the API has stopped")
		}
	}()
	p.onStop(func(ctx context.Context) error {
		if server.Shutdown(ctx) != nil {
			return server.Close()
		}
		return nil
	})
}
